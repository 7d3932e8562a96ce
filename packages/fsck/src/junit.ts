import { escapeMarkup, findingLines } from "@inodekit/cli";
import { counted } from "@inodekit/core/internal";
import type { Case } from "./marks";

export const JUNIT_FILE = { noun: "a JUnit report", start: /^(<\?xml[^>]*>)?\s*<testsuites?\b/ };

function caseLines({ image, seconds, outcome }: Case): string[] {
  const open = `    <testcase classname="fsck" name="${escapeMarkup(image)}" time="${seconds.toFixed(3)}">`;
  if (typeof outcome === "string")
    return [open, `      <error type="not-checked" message="${escapeMarkup(outcome)}"/>`, "    </testcase>"];
  const body = findingLines(image, outcome.findings, outcome.causes, true).map(escapeMarkup).join("\n");
  const [first, ...others] = outcome.findings.filter(({ severity }) => severity === "error");
  const message =
    first && escapeMarkup(first.message + (others.length > 0 ? ` (and ${counted(others.length, "more error")})` : ""));
  const detail = first
    ? `<failure type="${first.code}" message="${message}">${body}</failure>`
    : `<system-out>${body}</system-out>`;
  return [open, ...(body ? [`      ${detail}`] : []), "    </testcase>"];
}

/** Returns a JUnit report. A damaged image is a failure, and an image that could not be checked is an error. */
export function junitReport(cases: readonly Case[]): string {
  const failures = cases.filter(({ outcome }) => typeof outcome !== "string" && !outcome.clean).length;
  const errors = cases.filter(({ outcome }) => typeof outcome === "string").length;
  const totals = `name="fsck" tests="${cases.length}" failures="${failures}" errors="${errors}" time="${cases.reduce((total, { seconds }) => total + seconds, 0).toFixed(3)}"`;
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite ${totals}>`,
    ...cases.flatMap(caseLines),
    "  </testsuite>",
    "</testsuites>",
    "",
  ].join("\n");
}

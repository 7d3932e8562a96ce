import { countsByCode } from "@inodekit/cli";
import type { CheckResult } from "@inodekit/core";
import { counted, DEFAULTS, printable } from "@inodekit/core/internal";

export const CSV_FILE = { noun: "a table by fsck", start: /^(\xef\xbb\xbf)?"?image"?,"?format"?,"?verdict/ };

/** How the check of one image went: with a result, or with the reason that there is none. */
export interface Case {
  readonly image: string;
  readonly seconds: number;
  readonly outcome: CheckResult | string;
}

function resultsOf(cases: readonly Case[]): CheckResult[] {
  return cases.flatMap(({ outcome }) => (typeof outcome === "string" ? [] : outcome));
}

/** An apostrophe keeps a spreadsheet from taking text for a formula, a number or a date. */
function textCell(text: string): string {
  const plain = printable(text);
  const safe = /^\s*[-+=@＋－＝＠]|^[\d\s.,:/e%+-]*\d[\s%]*$/i.test(plain) ? `'${plain}` : plain;
  return /[",;]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function rowOf({ image, outcome }: Case): (string | number)[] {
  if (typeof outcome === "string")
    return [image, "", "not checked", "", "", "", ...DEFAULTS.findingCodes.map(() => ""), outcome];
  const { format, clean, findings, causes } = outcome;
  const counts = countsByCode(findings);
  const errors = findings.filter(({ severity }) => severity === "error").length;
  return [
    image,
    format,
    clean ? "clean" : "errors",
    causes.map(({ code }) => code).join(" "),
    errors,
    findings.length - errors,
    ...DEFAULTS.findingCodes.map((code) => counts.get(code) ?? 0),
    "",
  ];
}

/** A header that is always the same, and a row for each image. */
export function csvTable(cases: readonly Case[]): string {
  const header = ["image", "format", "verdict", "causes", "errors", "warnings", ...DEFAULTS.findingCodes, "reason"];
  const lineOf = (cells: (string | number)[]): string =>
    `${cells.map((cell) => (typeof cell === "number" ? cell : textCell(cell))).join(",")}\n`;
  return [header, ...cases.map(rowOf)].map(lineOf).join("");
}

/** The causes by how many images have each, and then the verdicts. */
export function totalLines(cases: readonly Case[]): string[] {
  const results = resultsOf(cases);
  const clean = results.filter((result) => result.clean).length;
  const causes = [...countsByCode(results.flatMap((result) => result.causes))].toSorted(([, a], [, b]) => b - a);
  return [
    ...causes.map(([code, count]) => `total: ${code} in ${counted(count, "image")}`),
    `total: ${counted(cases.length, "image")}, ${clean} clean, ${results.length - clean} with errors, ${cases.length - results.length} not checked`,
  ];
}

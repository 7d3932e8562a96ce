// Fills in the marked sections of a Markdown page. Every section is a table.
import { constantIn } from "./core.mjs";
import { formatRows } from "./formats.mjs";
import { limitRows } from "./limits.mjs";

const START_MARKER = /^<!-- generated: (.*?) -->$/;
const END_MARKER = "<!-- end -->";

/** Escapes plain text from the code, so that Markdown shows it as it is. */
const plain = (text) => text.replaceAll(/[\\`*<[\]~]|(?<!\w)_|_(?!\w)/g, "\\$&");

function optionRows(options) {
  const rows = options.map(({ names, value, description }) => [
    names.map((name, index) => `\`${name}${value && index === names.length - 1 ? ` ${value}` : ""}\``).join(", "),
    `${plain(description)}.`,
  ]);
  return [["Option", "Meaning"], ...rows];
}

function meaningRows(heading, kinds) {
  return [[heading, "Meaning"], ...Object.entries(kinds).map(([code, { meaning }]) => [`\`${code}\``, plain(meaning)])];
}

/** Maps the name of each section to a function that returns its rows. */
function sectionsOf(commands) {
  // mkfs describes --format in its own way, so the common options are taken from another tool.
  const common = commands.find(({ name }) => name === "fsck").options.filter(({ isCommon }) => isCommon);
  return new Map([
    ["formats", formatRows],
    ["limits", limitRows],
    ["findings", () => meaningRows("Code", constantIn("wording/findings/meanings", "FINDING_MEANINGS"))],
    ["causes", () => meaningRows("Cause", constantIn("check/causes/index", "CAUSES"))],
    ["options common", () => optionRows(common)],
    ...commands.map(({ name, options }) => [
      `options ${name}`,
      () => optionRows(options.filter(({ isCommon }) => !isCommon)),
    ]),
  ]);
}

function tableLines([heading, ...rows]) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [heading, heading.map(() => "---"), ...rows].map(line);
}

/** Returns a page with every marked section regenerated. A marker inside a code block is only an example. */
export function withFreshSections(file, text, commands) {
  const sections = sectionsOf(commands);
  const lines = text.split("\n");
  const result = [];
  let isInCodeBlock = false;
  for (let at = 0; at < lines.length; at++) {
    result.push(lines[at]);
    if (lines[at].startsWith("```")) isInCodeBlock = !isInCodeBlock;
    if (isInCodeBlock || !/^\s*<!--\s*generated\b/.test(lines[at])) continue;
    const name = START_MARKER.exec(lines[at])?.[1];
    if (!sections.has(name))
      throw new Error(`${file}:${at + 1}: unknown section; the names are ${[...sections.keys()].join(", ")}`);
    const end = lines.findIndex((line, index) => index > at && (line === END_MARKER || START_MARKER.test(line)));
    if (lines[end] !== END_MARKER) throw new Error(`${file}:${at + 1}: the section "${name}" has no ${END_MARKER}`);
    result.push("", ...tableLines(sections.get(name)()), "", END_MARKER);
    at = end;
  }
  return result.join("\n");
}

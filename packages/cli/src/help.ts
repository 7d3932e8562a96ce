import type { Usage } from "clipanion";
import type { OptionSpec } from "./options";

const WIDTH = 100;

function wrap(text: string, indent: number): string[] {
  const lines = [""];
  for (const word of text.trim().split(/\s+/)) {
    const line = lines.at(-1)!;
    if (line !== "" && indent + line.length + 1 + word.length > WIDTH) lines.push(word);
    else lines[lines.length - 1] = line === "" ? word : `${line} ${word}`;
  }
  return lines;
}

export function helpLines(name: string, synopsis: string, usage: Usage, specs: readonly OptionSpec[]): string[] {
  const heads = specs.map(({ names, value }) => {
    const indent = names[0]?.startsWith("--") ? "    " : "";
    return `  ${indent}${names.join(", ")}${value ? ` ${value}` : ""}  `;
  });
  const column = Math.max(...heads.map((head) => head.length));
  return [
    `Usage: ${name} ${synopsis}`,
    "",
    ...wrap(usage.description ?? "", 0),
    "",
    "Options:",
    ...specs.flatMap((spec, index) =>
      wrap(spec.description, column).map((line, row) => (row === 0 ? heads[index]! : "").padEnd(column) + line),
    ),
    ...(usage.details?.split(/\n\s*\n/) ?? []).flatMap((paragraph) => ["", ...wrap(paragraph, 0)]),
    "",
    "Examples:",
    ...(usage.examples ?? []).flatMap(([purpose, command]) => [
      `  # ${purpose}`,
      `  ${command.replaceAll("$0", name)}`,
    ]),
  ];
}

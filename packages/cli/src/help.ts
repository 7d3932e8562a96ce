import type { CommandDefinition } from "./definition";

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

/** Lists terms in one column, with their descriptions wrapped in a second column. */
function listLines(items: readonly (readonly [term: string, description: string])[]): string[] {
  const column = Math.max(...items.map(([term]) => `  ${term}  `.length));
  return items.flatMap(([term, description]) =>
    wrap(description, column).map((line, row) => (row === 0 ? `  ${term}` : "").padEnd(column) + line),
  );
}

/** Returns the lines that --help prints. */
export function helpLines(definition: CommandDefinition): string[] {
  const { name, synopses, description, details, options, exitStatuses, examples } = definition;
  const optionItems = options.map((option): [string, string] => {
    const indent = option.names[0]?.startsWith("--") ? "    " : "";
    return [`${indent}${option.names.join(", ")}${option.value ? ` ${option.value}` : ""}`, option.description];
  });
  const statusLines = listLines(exitStatuses.map(([status, meaning]) => [String(status), meaning]));
  return [
    ...synopses.map((synopsis, index) => `${index === 0 ? "Usage" : "   or"}: ${name} ${synopsis}`),
    "",
    ...wrap(description, 0),
    "",
    "Options:",
    ...listLines(optionItems),
    ...details.flatMap((paragraph) => ["", ...wrap(paragraph, 0)]),
    ...(statusLines.length > 0 ? ["", "Exit status:", ...statusLines] : []),
    "",
    "Examples:",
    ...examples.flatMap(({ purpose, command }) => [`  # ${purpose}`, `  ${command}`]),
  ];
}

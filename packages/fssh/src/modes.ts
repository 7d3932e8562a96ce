import { UsageError } from "@inodekit/cli";

const WHO: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };
const PERMISSIONS: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000, t: 0o1000 };

function bitsOf(letters: string, table: Record<string, number>): number {
  return letters.split("").reduce((bits, letter) => bits | table[letter]!, 0);
}

/** Reads "755" or "u+x,go=r" as a function from a mode to the new one. */
export function parseMode(text: string): (mode: number) => number {
  if (/^0?[0-7]{1,4}$/.test(text)) return () => parseInt(text, 8);
  const clauses = text.split(",").map((clause) => {
    const [, who, operator, permissions = ""] = /^([ugoa]*)([-+=])([rwxst]*)$/.exec(clause) ?? [];
    if (!operator) throw new UsageError(`"${text}" is not a mode; write one such as 644 or u+x`);
    const scope = bitsOf(who || "a", WHO);
    const bits = bitsOf(permissions, PERMISSIONS) & scope;
    return (mode: number): number =>
      operator === "-" ? mode & ~bits : (operator === "=" ? mode & ~scope : mode) | bits;
  });
  return (mode) => clauses.reduce((result, clause) => clause(result), mode & 0o7777);
}

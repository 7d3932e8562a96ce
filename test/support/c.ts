import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, Workspace } from "./tools";

export const MYFS = readFileSync(join(ROOT, "fixtures", "description", "myfs.yaml"), "utf8");

/** Seeded choices for the generators of C. */
export function chooser(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  const below = (count: number) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % count;
  };
  return {
    below,
    oneIn: (count: number) => below(count) === 0,
    pick: <Item>(items: readonly Item[]) => items[below(items.length)],
  };
}

/** Compiles and runs a program, and returns the lines that it prints. */
export function runC(t, declarations: string, statements: string[], flags = "") {
  const w = new Workspace(t);
  const headers = ["stdbool", "stddef", "stdint", "stdio", "stdlib", "string", "sys/types", "time"];
  const includes = headers.map((name) => `#include <${name}.h>\n`).join("");
  w.write("a.c", `${includes}${declarations}\nint main(void) {\n${statements.join("\n")}\n}\n`);
  return w.ok(`gcc -w ${flags} a.c; ./a.out 2>&1`).trimEnd().split("\n");
}

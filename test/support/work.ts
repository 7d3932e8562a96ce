import { mkdtempSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ENV, type Workspace } from "./tools";

/** How many function calls a command makes, as V8 counts them. Unlike time, that is the same on a busy machine. */
export function callsOf(w: Workspace, command: string) {
  const directory = mkdtempSync(w.path("calls"));
  w.ok(command, { env: { ...ENV, NODE_V8_COVERAGE: directory } });
  const scripts = readdirSync(directory).flatMap(
    (name) => JSON.parse(readFileSync(join(directory, name), "utf8")).result,
  );
  return scripts.flatMap((script) => script.functions).reduce((total, each) => total + each.ranges[0].count, 0);
}

/** How many bytes a command reads and writes, beyond those that it takes to start a tool. */
export function bytesMovedBy(w: Workspace, command: string) {
  const moved = (what: string) => {
    const [, read, written] = /rchar: (\d+)\s+wchar: (\d+)/.exec(w.ok(`${what}; cat /proc/$$/io; true`))!;
    return Number(read) + Number(written);
  };
  return moved(command) - moved("fsls --version");
}

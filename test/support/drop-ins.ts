import { BIN, type Workspace } from "./tools";

export const OURS = `${BIN}/e2fsprogs`;
export const THEIRS = "/sbin";

/** The first name of each option in a drop-in's help. */
export function optionsInHelp(w: Workspace, program: string) {
  return [...w.ok(`${OURS}/${program} --help`).matchAll(/^ {2,6}(-[\w-]+)/gm)].map(([, name]) => name);
}

/** The names that a refusal lists as supported. */
export function namesInRefusal(w: Workspace, command: string) {
  return /the (?:supported \w+ are:|available features are) ([^;\n]+)/
    .exec(w.run(command).stderr)![1]
    .split(/, | and /);
}

/** The names that no key of a table starts with. A key is a name, perhaps followed by a value or a remark. */
export function uncovered(names: string[], ...tables: object[]) {
  const covered = tables.flatMap(Object.keys).map((key) => key.split(/[ =]/)[0]);
  return names.filter((name) => !covered.includes(name));
}

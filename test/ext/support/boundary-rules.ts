// The rules that each case of the boundary sweep must satisfy.
import { isDeepStrictEqual } from "node:util";
import type { Trial } from "./boundary-trial";
import type { DebugfsFile, DebugfsTree } from "./debugfs";

export interface Violation {
  readonly rule:
    "missed" | "stricter" | "fast path" | "restructured" | "mapping rebuilt" | "not repaired" | "other file changed";
  readonly detail: string;
}

/** Describes each file of `before` that `after` lacks, or has with a difference in one of `keys`. */
function changes(
  before: Iterable<DebugfsFile>,
  after: DebugfsTree,
  keys: (file: DebugfsFile) => (keyof DebugfsFile)[],
) {
  return [...before].flatMap((file) => {
    const now = after.get(file.inode);
    const changed = now ? keys(file).filter((key) => !isDeepStrictEqual(file[key], now[key])) : ["existence"];
    return changed.length > 0 ? [`${file.paths[0].slice(0, 30) || "/"}: ${changed.join(", ")}`] : [];
  });
}

const KEPT = ["type", "content", "size", "metadata", "attributes"] as const;

/** `original` is the sample before the case changed it. */
export function violationsOf(trial: Trial, original: DebugfsTree): Violation[] {
  const { e2fsck, repair, generalCodes, after, treeBefore, inode } = trial;
  const violations: Violation[] = [];
  const add = (rule: Violation["rule"], detail: string | false | undefined) =>
    detail && violations.push({ rule, detail: detail.slice(0, 200) });
  const error = repair.found.find(({ severity }) => severity === "error");
  const isAccepted = e2fsck.status === 0 && e2fsck.remarks === "";
  add("missed", e2fsck.status !== 0 && !error && `e2fsck exits with ${e2fsck.status}: ${e2fsck.remarks}`);
  add("stricter", isAccepted && error?.message);
  const codes = new Set(repair.found.map(({ code }) => code));
  add(
    "fast path",
    !isDeepStrictEqual(codes, generalCodes) && `finds [${[...codes].join()}], not [${[...generalCodes].join()}]`,
  );
  if (isAccepted && after) {
    const isTarget = (file: DebugfsFile) => file.inode === inode.number;
    const files = [...treeBefore!.values()];
    const keys = (file: DebugfsFile) => [...KEPT, "paths" as const, ...(isTarget(file) ? [] : (["layout"] as const))];
    add("restructured", changes(files, after.tree, keys).join("; "));
    add("mapping rebuilt", changes(files.filter(isTarget), after.tree, () => ["layout"]).join("; "));
  }
  if (!repair.clean)
    add("not repaired", repair.failures[0] ?? repair.findings.find(({ severity }) => severity === "error")!.message);
  else if (after && after.e2fsck.status !== 0) add("not repaired", `e2fsck still says: ${after.e2fsck.remarks}`);
  if (after) {
    // The files in a damaged directory may be renamed, or moved to lost+found.
    const directory = inode.isDirectory ? `${original.get(inode.number)!.paths[0]}/` : undefined;
    const mayMove = ({ paths }: DebugfsFile) => directory && paths.some((path) => path.startsWith(directory));
    const others = [...original.values()].filter((file) => file.inode !== inode.number);
    // A changed entry may give another file a second name, so a file may gain paths.
    const losesPath = (file: DebugfsFile) =>
      !mayMove(file) && file.paths.some((path) => !after.tree.get(file.inode)?.paths.includes(path));
    const keys = (file: DebugfsFile) => [...KEPT, ...(losesPath(file) ? (["paths"] as const) : [])];
    add("other file changed", changes(others, after.tree, keys).join("; "));
  }
  return violations;
}

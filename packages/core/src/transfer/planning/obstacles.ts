// planning/: the work before a copy writes anything. It checks the destination's limits and free space, and chooses
// file numbers and times. An obstacle is any reason why the destination cannot accept a node.
import { InodekitError, refusal } from "../../base/errors";
import { counted } from "../../base/quantities";
import { type Bytes, joinPath } from "../../base/text";
import { TreeWalk } from "../../base/tree-walk";
import {
  attributesFault,
  entriesFault,
  linksFault,
  nameFault,
  pathFault,
  type Rules,
  sizeFault,
  targetFault,
  typeFault,
} from "../../volume/rules";
import { type Existing, keepsExisting, type Sink, type OverwriteOptions, type TargetPlace } from "../sinks/sink";
import { labelOfNode, type TreeNode } from "../tree";

export interface Destination<Handle> extends OverwriteOptions {
  /** The limits of an image. For the host, `newNameChecker` and `placeFault` do the checks instead. */
  readonly rules?: Rules | undefined;
  /** The length of the destination directory's path. */
  readonly pathLength?: number;
  /** Gives access to the destination's existing files. It is undefined for an image that does not exist yet. */
  readonly present?: { readonly sink: Pick<Sink<Handle>, "peek">; readonly directory: Handle };
  readonly entryCount?: (directory: Handle) => number;
  /**
   * Checks a name in an existing directory. For example, the file that it would replace may be a source of the copy.
   */
  readonly placeFault?: (place: TargetPlace<Handle>, node: TreeNode, path: Bytes) => InodekitError | undefined;
  /**
   * Returns a function that checks the names of one directory. The function may remember the names that it has seen.
   */
  readonly newNameChecker?: () => (name: Bytes, path: Bytes) => InodekitError | undefined;
  /** Turns a path relative to the destination directory into the form that messages show. */
  describe(path: Bytes): string;
}

/** A directory whose children are being checked. */
interface CheckedDirectory<Handle> {
  readonly node: TreeNode;
  /** Undefined if the directory does not exist at the destination yet. */
  readonly handle: Handle | undefined;
  readonly path: Bytes;
  readonly checkName: ((name: Bytes, path: Bytes) => InodekitError | undefined) | undefined;
  /** How many entries the directory will have after the copy. */
  entries: number;
}

function typeConflict(node: TreeNode, existing: Existing<unknown>): InodekitError | undefined {
  if ((node.type === "directory") === (existing.type === "directory")) return undefined;
  return node.type === "directory"
    ? refusal("ENOTDIR", `a directory cannot replace the ${existing.type} that is there`)
    : refusal("EISDIR", `a ${node.type} cannot replace the directory that is there`);
}

function limitFaults(rules: Rules, node: TreeNode, pathLength: number): (InodekitError | undefined)[] {
  const wrongType = typeFault(rules, node.type);
  if (wrongType) return [wrongType];
  return [
    nameFault(rules, node.name),
    pathFault(rules, pathLength),
    sizeFault(rules, node.size ?? 0),
    node.attributes && attributesFault(rules, node.attributes),
    node.target === undefined ? undefined : targetFault(rules, node.target),
  ];
}

/**
 * Checks a whole tree against the destination, and throws one error that lists every obstacle. If there is no obstacle,
 * returns the total size of the existing files that the copy will replace.
 */
export function requireNoObstacles<Handle>(top: TreeNode, destination: Destination<Handle>): number {
  const { rules, present } = destination;
  const obstacles: InodekitError[] = [];
  const namesOfFile = new Map<string, number>();
  let replacedBytes = 0;
  const note = (node: TreeNode, path: Bytes, fault: InodekitError | undefined): void => {
    if (!fault) return;
    const subject = node === top ? destination.describe(path) : `${labelOfNode(node)} -> ${destination.describe(path)}`;
    obstacles.push(refusal(fault.code, `${subject}: ${fault.message}`));
  };

  const walk = new TreeWalk<TreeNode, CheckedDirectory<Handle>>("depth-first", ({ node, path, entries }) => {
    if (rules) note(node, path, entriesFault(rules, entries));
  });
  const enter = (node: TreeNode, handle: Handle | undefined, path: Bytes): void => {
    const entries = handle === undefined ? 0 : (destination.entryCount?.(handle) ?? 0);
    walk.enter(node.children ?? [], { node, handle, path, entries, checkName: destination.newNameChecker?.() });
  };

  enter(top, present?.directory, "" as Bytes);
  for (let node = walk.next(); node; node = walk.next()) {
    const { parent } = walk;
    const { handle } = parent;
    const path = joinPath(parent.path, node.name);
    const badName = parent.checkName?.(node.name, path);
    note(node, path, badName);
    if (badName) continue;
    const existing = handle === undefined ? undefined : present?.sink.peek(handle, node.name);
    if (existing && keepsExisting(node, existing, destination)) continue;
    const conflict = existing && typeConflict(node, existing);
    const place = handle === undefined ? undefined : { parent: handle, name: node.name, existing };
    note(node, path, conflict ?? (place && destination.placeFault?.(place, node, path)));
    if (!existing) parent.entries++;
    else if (existing.type !== "directory") replacedBytes += existing.size;
    if (rules) {
      for (const fault of limitFaults(rules, node, (destination.pathLength ?? 0) + 1 + path.length))
        note(node, path, fault);
      if (node.identity !== undefined && rules.limits.maxLinks > 1) {
        const names = (namesOfFile.get(node.identity) ?? 0) + 1;
        namesOfFile.set(node.identity, names);
        if (names === rules.limits.maxLinks + 1) note(node, path, linksFault(rules, names));
      }
    }
    if (node.type === "directory" && !conflict && (rules?.limits.types.includes("directory") ?? true))
      enter(node, existing?.handle, path);
  }

  if (obstacles.length > 1) {
    const summary = refusal(
      obstacles[0]!.code,
      `nothing was copied, because of the ${counted(obstacles.length, "problem")} listed`,
    );
    throw Object.assign(summary, { details: obstacles });
  }
  if (obstacles[0]) throw obstacles[0];
  return replacedBytes;
}

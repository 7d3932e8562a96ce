// planning/: all that is worked out before a byte is copied: obstacles, room, numbers and times.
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
import { type Existing, isSpared, type Sink, type Sparing, type TargetPlace } from "../sinks/sink";
import { labelOfNode, type TreeNode } from "../tree";

export interface Destination<Handle> extends Sparing {
  /** The limits of an image; the host has its own. */
  readonly rules?: Rules | undefined;
  /** The length of the path of the directory copied into. */
  readonly pathLength?: number;
  /** What is there already, unless the destination is still to be made. */
  readonly present?: { readonly sink: Pick<Sink<Handle>, "peek">; readonly directory: Handle };
  readonly entryCount?: (directory: Handle) => number;
  /** Refuses a place in a directory that is there already, as when the copy depends on what stands in it. */
  readonly placeFault?: (place: TargetPlace<Handle>, node: TreeNode, path: Bytes) => InodekitError | undefined;
  /** Gives a judge of the names that go into one directory. */
  readonly namesIn?: () => (name: Bytes, path: Bytes) => InodekitError | undefined;
  /** What messages call a path from the directory copied into. */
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

function clash(node: TreeNode, existing: Existing<unknown>): InodekitError | undefined {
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

/** Throws, before anything is written, with everything that the destination cannot take. Gives the bytes replaced. */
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
    walk.enter(node.children ?? [], { node, handle, path, entries, checkName: destination.namesIn?.() });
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
    if (existing && isSpared(node, existing, destination)) continue;
    const clashes = existing && clash(node, existing);
    const place = handle === undefined ? undefined : { parent: handle, name: node.name, existing };
    note(node, path, clashes ?? (place && destination.placeFault?.(place, node, path)));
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
    if (node.type === "directory" && !clashes && (rules?.limits.types.includes("directory") ?? true))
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

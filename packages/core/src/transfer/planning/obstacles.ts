// planning/: all that is worked out before a byte is copied: obstacles, room, numbers and times.
import { InodekitError, refusal } from "../../base/errors";
import { counted } from "../../base/quantities";
import { type Bytes, joinPath } from "../../base/text";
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

  /** A directory gives way to those below it by pausing, so that depth costs no stack. */
  const visit = function* (
    directory: TreeNode,
    handle: Handle | undefined,
    at: Bytes,
  ): Generator<[TreeNode, Handle | undefined, Bytes], void> {
    let entries = handle === undefined ? 0 : (destination.entryCount?.(handle) ?? 0);
    const nameFaultOf = destination.namesIn?.();
    for (const node of directory.children ?? []) {
      const path = joinPath(at, node.name);
      const badName = nameFaultOf?.(node.name, path);
      note(node, path, badName);
      if (badName) continue;
      const existing = handle === undefined ? undefined : present?.sink.peek(handle, node.name);
      if (existing && isSpared(node, existing, destination)) continue;
      const clashes = existing && clash(node, existing);
      const place = handle === undefined ? undefined : { parent: handle, name: node.name, existing };
      note(node, path, clashes ?? (place && destination.placeFault?.(place, node, path)));
      if (!existing) entries++;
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
        yield [node, existing?.handle, path];
    }
    if (rules) note(directory, at, entriesFault(rules, entries));
  };

  const stack = [visit(top, present?.directory, "" as Bytes)];
  for (let level = stack.at(-1); level; level = stack.at(-1)) {
    const below = level.next();
    if (below.done) stack.pop();
    else stack.push(visit(...below.value));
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

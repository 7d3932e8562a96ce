import { RunSet } from "../../../base/run-set";
import type { Claims } from "../../../parts/mapping/claims";
import type { Run } from "../../../seam/file-system";
import { type Inode, makeInode } from "../../../seam/inode";
import { Contents } from "../mapping/content";
import { clearMapping } from "../mapping/extent-nodes";
import type { ExtParts } from "../parts";
import { EXTRA_BYTES, INODE, RESERVED_INODES, SMALL_INODE_BYTES } from "../structs";

// Reads and rewrites the reserved inodes, which the engine's own repairs do not touch.

const { fields } = INODE;
const { badBlocks } = RESERVED_INODES;

interface UsableClaims extends Claims {
  /** True if no block had to be left out. */
  isWhole: boolean;
}

/**
 * Returns the reachable blocks of an inode that are neither in a fixed region nor in `taken`, and adds them to `taken`.
 */
export function usableClaims(fs: ExtParts, inode: Inode, taken = new RunSet()): UsableClaims {
  const claims: UsableClaims = { runs: [], mapping: [], isWhole: true };
  const fixed = fs.groups.fixedBlocks();
  const take = (start: number, count: number): RunSet => {
    const own = RunSet.of([{ start, count }]).without(fixed).without(taken);
    claims.isWhole &&= own.covers({ start, count });
    for (const span of own.spans()) taken.add(span.start, span.count);
    return own;
  };
  const contents = new Contents({ ...fs.context, report: () => (claims.isWhole = false) }, fs.attributes);
  contents.of(inode).walk({
    data({ logical, start, count }) {
      for (const span of take(start, count).spans())
        claims.runs.push({ ...span, logical: logical + span.start - start });
    },
    mapping: (node) => !take(node.block, 1).isEmpty && claims.mapping.push(node) > 0,
  });
  return claims;
}

export function blankLike({ number, raw, ctime }: Inode): Inode {
  const inode = { ...makeInode(number, "file", Buffer.alloc(raw.length)), system: true, mode: 0o600, ctime };
  if (raw.length > SMALL_INODE_BYTES) fields.extra_isize.set(inode.raw, EXTRA_BYTES);
  return inode;
}

/** Rebuilds a reserved inode so that it maps these runs. */
export function rewrite(fs: ExtParts, old: Inode, runs: readonly Run[], size: number): Inode {
  const inode = { ...blankLike(old), size, links: Number(old.number !== badBlocks) };
  fields.generation.set(inode.raw, fields.generation.get(old.raw));
  if (old.number !== badBlocks) fields.mode.set(inode.raw, 0o100600);
  if (old.number !== badBlocks) clearMapping(inode.raw, fs.context.features);
  const content = fs.content(inode);
  for (const { logical, start, count } of runs) {
    for (let done = 0, step = 0; done < count; done += step) {
      step = Math.min(count - done, content.prepare(logical + done));
      content.map({ logical: logical + done, start: start + done, count: step });
    }
  }
  fs.inodes.write(inode);
  return inode;
}

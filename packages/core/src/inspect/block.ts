import { copyOf } from "../base/buffers";
import { refusal } from "../base/errors";
import { contains } from "../base/run-set";
import { type Claim, ClaimWalker } from "../parts/claims";
import type { Inode } from "../seam/inode";
import type { Placement } from "../seam/struct";
import type { Volume } from "../volume/volume";
import { presentBlocks } from "./bitmap";
import { type StructView, viewStruct } from "./inode";
import type { Inspector } from "./inspector";

export type BlockOwner =
  | { kind: "region"; name: string }
  | {
      kind: "data" | "directory" | "mapping" | "attributes";
      inode: number;
      path: string | undefined;
      /** The first byte of the file that the block holds or maps. */
      offset: number;
    };

export interface BlockView {
  block: number;
  /** The byte of the image at which it starts. */
  position: number;
  /** What the stored bitmap says, if there is one. */
  marked: "used" | "free" | undefined;
  /** None for a free block, and several for a damaged image. */
  owners: BlockOwner[];
  structs: StructView[];
  bytes: Buffer;
}

export function viewBlock(inspector: Inspector, volume: Volume, block: number): BlockView {
  const { fs, disk } = volume;
  const last = presentBlocks(volume) - 1;
  if (block > last) throw refusal("EINVAL", `there is no block ${block}; the last is ${last}`);
  const bytes = disk.view(block);
  const owners: BlockOwner[] = [];
  const layouts: (() => Placement[])[] = [];
  for (const region of fs.regions().filter((candidate) => contains(candidate, block))) {
    owners.push({ kind: "region", name: region.name });
    layouts.push(() => region.structsIn?.(block) ?? []);
  }

  const claims: { inode: Inode; what: Claim }[] = [];
  inspector.attempt(() =>
    new ClaimWalker(fs).scan((inode, start, count, what) => {
      if (contains({ start, count }, block)) claims.push({ inode: { ...inode, raw: copyOf(inode.raw) }, what });
    }),
  );
  for (const { inode, what } of claims) {
    if (what === "attributes") {
      owners.push({ kind: what, inode: inode.number, path: inspector.pathOf(inode.number), offset: 0 });
      layouts.push(() => fs.attributes?.structsIn(block) ?? []);
      continue;
    }
    const logical = "start" in what ? what.logical + block - what.start : what.logical;
    const dataKind = inode.type === "directory" ? "directory" : "data";
    const kind = "start" in what ? dataKind : "mapping";
    owners.push({ kind, inode: inode.number, path: inspector.pathOf(inode.number), offset: logical * disk.blockSize });
    if (!("start" in what)) layouts.push(() => fs.content(inode).structsIn(what));
    else if (kind === "directory") layouts.push(() => fs.directory(inode).structsIn(logical, bytes));
  }

  const isMarked = inspector.attempt(
    () => fs.blocks.recorded && fs.blocks.recorded.find(true, block, block + 1) === block,
  );
  return {
    block,
    position: block * disk.blockSize,
    marked: isMarked === undefined ? undefined : isMarked ? "used" : "free",
    owners,
    structs: ((layouts[0] && inspector.attempt(layouts[0])) ?? []).map((placement) => viewStruct(placement, bytes)),
    bytes,
  };
}

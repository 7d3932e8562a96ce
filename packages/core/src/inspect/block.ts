import { copyOf } from "../base/buffers";
import { refusal } from "../base/errors";
import { contains, type Span } from "../base/run-set";
import type { PlacedStruct } from "../base/struct";
import { type Claim, ClaimWalker } from "../parts/mapping/claims";
import type { Inode } from "../seam/inode";
import type { Volume } from "../volume/volume";
import { presentBlocks } from "./bitmap";
import type { FieldView } from "./fields";
import { type StructView, viewStruct } from "./inode";
import type { Inspector } from "./inspector";

export type BlockOwner =
  | { kind: "region"; name: string }
  | {
      kind: "data" | "directory" | "mapping" | "attributes";
      inode: number;
      path?: string | undefined;
      /** The first byte of the file that the block holds or maps. */
      offset: number;
    };

export interface BlockView {
  block: number;
  /** The byte of the image at which it starts. */
  position: number;
  /** What the stored bitmap says, if there is one. */
  marked?: "used" | "free" | undefined;
  /** A free block has no owner. In a damaged image, a block may have several. */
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
  const layouts: (() => PlacedStruct[])[] = [];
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

export interface ByteView {
  offset: number;
  block: number;
  byte: number;
  owners: BlockOwner[];
  /** The struct that contains the byte. File data has no struct, and padding has no field. */
  struct?: string | undefined;
  field?: (FieldView & { position: number }) | undefined;
  /** For a byte of a stored bitmap, the block or inode numbers that its bits represent. */
  bits?: Span | undefined;
}

/** Identifies the field at a byte of the image. For an array, it identifies the single element. */
export function viewByte(inspector: Inspector, volume: Volume, offset: number): ByteView {
  const { blockSize } = volume.disk;
  if (offset >= presentBlocks(volume) * blockSize)
    throw refusal("EINVAL", `there is no byte ${offset}; the last is ${presentBlocks(volume) * blockSize - 1}`);
  const { block, position, owners, structs, bytes } = viewBlock(inspector, volume, Math.floor(offset / blockSize));
  const within = offset - position;
  const struct = structs.find((candidate) => contains({ start: candidate.offset, count: candidate.size }, within));
  let field = struct?.fields.find((candidate) =>
    contains({ start: struct.offset + candidate.offset, count: candidate.size }, within),
  );
  if (struct && field && Array.isArray(field.value)) {
    const size = field.size / field.value.length;
    const index = Math.floor((within - struct.offset - field.offset) / size);
    const value = field.value[index]!;
    field = { name: `${field.name}[${index}]`, offset: field.offset + index * size, size, value, text: String(value) };
  }
  const region = volume.fs.regions().find((candidate) => contains(candidate, block));
  return {
    offset,
    block,
    byte: bytes.readUInt8(within),
    owners,
    struct: struct?.label,
    field: struct && field && { ...field, position: position + struct.offset + field.offset },
    bits:
      region?.firstBit === undefined
        ? undefined
        : {
            start: region.firstBit + 8 * ((offset - region.start * blockSize) ^ ((region.bitMask ?? 0) >> 3)),
            count: 8,
          },
  };
}

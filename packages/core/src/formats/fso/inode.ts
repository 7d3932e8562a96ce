import { u16 } from "../../base/struct";
import type { Context } from "../../parts/context";
import type { InodeCodec } from "../../parts/inode-table";
import { PointerShape } from "../../parts/pointer-shape";
import { PointerTree } from "../../parts/pointer-tree";
import { type Inode, type InodeType, makeInode } from "../../seam/inode";
import { BLOCK_SIZE, INODE, ROOT, TYPE_DIRECTORY, TYPE_FILE } from "./structs";

const { fields } = INODE;
const TYPES: Record<number, InodeType> = { [TYPE_FILE]: "file", [TYPE_DIRECTORY]: "directory" };

export const SHAPE = new PointerShape(u16, BLOCK_SIZE / 2, [
  [fields.direct, 0],
  [fields.indirect, 1],
]);

/** The size says how many pointers count; the rest may hold anything. */
export class FsoContent extends PointerTree {
  constructor(context: Context, inode: Inode) {
    super(context, inode, SHAPE);
  }

  protected override countedBlocks(): number {
    return Math.ceil(this.inode.size / BLOCK_SIZE);
  }
}

export const CODEC: InodeCodec = {
  struct: INODE,
  fieldNames: { links: "nlinks" },
  isFree: (bytes, base) => fields.type.get(bytes, base) === 0,
  decode(number, raw) {
    const inode = makeInode(number, TYPES[fields.type.get(raw)] ?? "unknown", raw);
    inode.size = fields.size.get(raw);
    inode.links = fields.nlinks.get(raw) || Number(number === ROOT);
    // A stale indirect pointer must not come back to life when the file grows.
    if (inode.size <= fields.direct.length * BLOCK_SIZE) fields.indirect.set(raw, 0);
    return inode;
  },
  encode({ number, raw, type, links, size }) {
    // The course's own root records no link; one that records 1 keeps it.
    const nlinks = number === ROOT && fields.nlinks.get(raw) !== 1 ? 0 : links;
    INODE.write(raw, { type: type === "directory" ? TYPE_DIRECTORY : TYPE_FILE, nlinks, size });
  },
};

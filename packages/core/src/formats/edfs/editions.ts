// The two editions of EdFS differ only in their magic numbers and in how an inode maps its blocks.
import type { Statement } from "../../base/statement";
import { type Struct, u16 } from "../../base/struct";
import type { Context } from "../../parts/context";
import { PointerShape } from "../../parts/mapping/pointer-shape";
import { PointerTree } from "../../parts/mapping/pointer-tree";
import type { Content } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import type { Site } from "../../seam/site";
import { edfsProblems } from "../../wording/findings/teaching-formats";
import { DIRECT_BLOCKS, EdfsContent, isIndirect, shapesFor } from "./content";
import { checkIndirectFlag } from "./indirect-flag";
import { INDIRECT_FLAG, INODE, INODE_2021, MAGIC, MAGIC_2021, TYPE_DIRECTORY } from "./structs";

export interface Edition {
  readonly name: string;
  readonly description: string;
  readonly magic: number;
  readonly inode: Struct;
  /** The bits of an inode's type byte that are not part of the type. */
  readonly flags: number;
  /** The layout of the pointers in a file that has more than two blocks. */
  largeShape(blockSize: number): PointerShape;
  contents(context: Context): (inode: Inode) => Content;
  /** Whether an inode says that it has an indirect block. */
  isIndirect(raw: Buffer): boolean;
  /** The problem to report for a directory that says that it has an indirect block, which a directory never has. */
  readonly indirectDirectory: { readonly message: Statement; readonly site: Site };
  /** Changes a directory's inode so that it no longer says that it has an indirect block. */
  clearIndirect(raw: Buffer): void;
  checkInode?(context: Context, inode: Inode): void;
}

export const CURRENT: Edition = {
  name: "edfs",
  description: "EdFS, from Leiden University's operating systems course",
  magic: MAGIC,
  inode: INODE,
  flags: INDIRECT_FLAG,
  largeShape: (blockSize) => shapesFor(blockSize).indirect,
  contents(context) {
    const shapes = shapesFor(context.disk.blockSize);
    return (inode) => new EdfsContent(context, inode, shapes);
  },
  isIndirect,
  indirectDirectory: {
    message: edfsProblems.directoryMarkedIndirect(),
    site: { field: "type", expected: TYPE_DIRECTORY },
  },
  clearIndirect: (raw) => INODE.fields.type.set(raw, INODE.fields.type.get(raw) & ~INDIRECT_FLAG),
  checkInode: checkIndirectFlag,
};

const { direct, indirect } = INODE_2021.fields;

export const OF_2021: Edition = {
  name: "edfs-2021",
  description: "EdFS as it was taught in 2021, with two direct pointers and an indirect one",
  magic: MAGIC_2021,
  inode: INODE_2021,
  flags: 0,
  largeShape: (blockSize) =>
    new PointerShape(u16, blockSize / 2, [
      [direct, 0],
      [indirect, 1],
    ]),
  contents(context) {
    const { blockSize } = context.disk;
    const [ofFiles, ofDirectories] = [OF_2021.largeShape(blockSize), shapesFor(blockSize).direct];
    return (inode) => new PointerTree(context, inode, inode.type === "directory" ? ofDirectories : ofFiles);
  },
  isIndirect: (raw) => indirect.get(raw) !== 0,
  indirectDirectory: { message: edfsProblems.directoryWithIndirectBlock(), site: { field: "indirect", expected: 0 } },
  clearIndirect: (raw) => indirect.set(raw, 0),
};

export const EDITIONS = [CURRENT, OF_2021];

/** The total number of data blocks and indirect blocks for a file that has `count` blocks of data. */
export function blocksOfFile(largeShape: PointerShape, count: number): number {
  return count <= DIRECT_BLOCKS ? count : largeShape.denseBlocksFor(count);
}

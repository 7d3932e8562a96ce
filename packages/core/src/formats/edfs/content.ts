import { u16 } from "../../base/struct";
import type { Context } from "../../parts/context";
import { PointerShape } from "../../parts/mapping/pointer-shape";
import { PointerTree } from "../../parts/mapping/pointer-tree";
import type { Run } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { INDIRECT_FLAG, INODE } from "./structs";

export const DIRECT_BLOCKS = INODE.fields.blocks.length;

export interface Shapes {
  readonly direct: PointerShape;
  readonly indirect: PointerShape;
}

export function shapesFor(blockSize: number): Shapes {
  const shape = (depth: number): PointerShape => new PointerShape(u16, blockSize / 2, [[INODE.fields.blocks, depth]]);
  return { direct: shape(0), indirect: shape(1) };
}

export function isIndirect(raw: Buffer): boolean {
  return (INODE.fields.type.get(raw) & INDIRECT_FLAG) !== 0;
}

/**
 * An inode's two pointers are either both direct or both indirect. A file is converted when it grows past two blocks,
 * or shrinks back.
 */
export class EdfsContent extends PointerTree {
  constructor(
    context: Context,
    inode: Inode,
    private readonly shapes: Shapes,
  ) {
    super(context, inode, isIndirect(inode.raw) && inode.type !== "directory" ? shapes.indirect : shapes.direct);
  }

  override get maxBlocks(): number {
    return this.shapes.indirect.maxBlocks;
  }

  override prepare(logical: number): number {
    if (logical >= DIRECT_BLOCKS && this.shape === this.shapes.direct) {
      this.remap(this.shapes.indirect, this.runs(0, DIRECT_BLOCKS));
    }
    return super.prepare(logical);
  }

  override truncate(logical: number): void {
    super.truncate(logical);
    if (logical > DIRECT_BLOCKS || this.shape === this.shapes.direct) return;
    const kept = this.runs(0, DIRECT_BLOCKS);
    const indirectBlock = INODE.fields.blocks.at(this.inode.raw, 0);
    if (indirectBlock !== 0) this.context.blocks.release(indirectBlock, 1);
    this.remap(this.shapes.direct, kept);
  }

  override reset(): void {
    this.remap(this.shapes.direct, []);
  }

  private remap(shape: PointerShape, runs: readonly Run[]): void {
    const { type } = INODE.fields;
    const flag = shape === this.shapes.indirect ? INDIRECT_FLAG : 0;
    super.reset();
    type.set(this.inode.raw, (type.get(this.inode.raw) & ~INDIRECT_FLAG) | flag);
    this.shape = shape;
    for (const run of runs) this.map(run);
  }
}

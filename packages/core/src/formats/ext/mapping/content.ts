// mapping/: where a file's bytes are stored: in the inode, in blocks that pointers lead to, or in extents.
import { copyOf } from "../../../base/buffers";
import { endOf, RunSet } from "../../../base/run-set";
import { type PlacedStruct, u32 } from "../../../base/struct";
import type { Bytes } from "../../../base/text";
import { PointerShape } from "../../../parts/mapping/pointer-shape";
import { PointerTree } from "../../../parts/mapping/pointer-tree";
import type { ClaimVisitor, Content, Run } from "../../../seam/file-system";
import { type Inode, typeOfMode } from "../../../seam/inode";
import { ExtAttributes } from "../attributes/attributes";
import { type ExtContext, hasFlag, setFlag } from "../context";
import { isFastSymlink, seemsInUse } from "../inodes/inode-codec";
import { BLOCK_AREA, INODE, RESERVED_INODES } from "../structs";
import { clearMapping } from "./extent-nodes";
import { ExtentTree } from "./extent-tree";

const { fields } = INODE;

export function blockMapShape(blockSize: number): PointerShape {
  return new PointerShape(u32, blockSize / 4, [
    [fields.direct, 0],
    [fields.indirect, 1],
    [fields.double_indirect, 2],
    [fields.triple_indirect, 3],
  ]);
}

/** Content that has no data blocks to list. It may own one mapping block. */
class Unmapped implements Content {
  constructor(
    private readonly onReset: () => void,
    readonly inline?: Buffer,
    private readonly mappingBlock?: number,
  ) {}

  runs(): Run[] {
    return [];
  }

  prepare(): number {
    throw new Error("content that is stored in the inode must be reset before it gets blocks");
  }

  map(): void {
    this.prepare();
  }

  truncate(logical: number): void {
    if (logical === 0) this.reset();
  }

  punch(): void {
    this.prepare();
  }

  reset(): void {
    this.onReset();
  }

  walk(visitor: ClaimVisitor): void {
    if (this.mappingBlock) visitor.mapping({ block: this.mappingBlock, depth: 2, logical: 0 });
  }

  structsIn(): PlacedStruct[] {
    return [];
  }
}

/**
 * A bad block may be inside a backup or a reserved descriptor block. It then belongs to that region, and is not claimed
 * twice.
 */
class BadBlockList extends PointerTree {
  declare protected readonly context: ExtContext;

  override walk(visitor: ClaimVisitor, from?: number, to?: number): void {
    const { geometry } = this.context;
    const data = (run: Run): void => {
      const groupOf = (block: number): number => Math.max(0, geometry.groupOfBlock(block));
      const spare = new RunSet();
      for (let group = groupOf(run.start); group <= groupOf(endOf(run) - 1); group++) {
        for (const part of geometry.groupHeaderOf(group))
          if (group > 0 || part.kind === "reserved") spare.add(part.start, part.count);
      }
      for (const span of spare.gapsWithin(run.start, run.count))
        visitor.data({ ...span, logical: run.logical + span.start - run.start });
    };
    super.walk({ data, mapping: (node) => visitor.mapping(node) }, from, to);
  }
}

/** Chooses how to read an inode's block area. */
export class Contents {
  private readonly shape: PointerShape;

  constructor(
    private readonly context: ExtContext,
    private readonly attributes: ExtAttributes,
  ) {
    this.shape = blockMapShape(context.disk.blockSize);
  }

  of(inode: Inode): Content {
    const { context } = this;
    const { raw } = inode;
    if (inode.system && !this.holdsBlocks(inode)) {
      // The resize inode maps the reserved descriptor blocks, which count as regions. It owns only its double indirect
      // block.
      const top = inode.number === RESERVED_INODES.resize ? fields.double_indirect.get(raw) : 0;
      return new Unmapped(() => {}, undefined, top < context.blockCount ? top : 0);
    }
    if (this.isInline(inode))
      return this.inline(
        inode,
        Buffer.concat([BLOCK_AREA.slice(raw), this.attributes.inlineData(inode) ?? Buffer.alloc(0)]),
      );
    if (inode.size > 0 && isFastSymlink(raw, inode.type)) return this.inline(inode, copyOf(BLOCK_AREA.slice(raw)));
    if (inode.number === RESERVED_INODES.badBlocks) return new BadBlockList(context, inode, this.shape);
    return hasFlag(raw, "extents") ? new ExtentTree(context, inode) : new PointerTree(context, inode, this.shape);
  }

  /**
   * An inode with both the flag and the attribute "system.data" is inline, even if the superblock lacks the feature.
   */
  isInline(inode: Inode): boolean {
    if (!hasFlag(inode.raw, "inline_data")) return false;
    return this.context.features.has("inline_data") || this.attributes.inlineData(inode) !== undefined;
  }

  storeSymlink(inode: Inode, target: Bytes): boolean {
    if (target.length >= BLOCK_AREA.size) return false;
    setFlag(inode.raw, "extents", false);
    BLOCK_AREA.setText(inode.raw, target);
    inode.size = target.length;
    return true;
  }

  private holdsBlocks({ number: reserved, raw }: Inode): boolean {
    const { stored, firstInode, features } = this.context.geometry;
    const { badBlocks, bootLoader, journal } = RESERVED_INODES;
    if (reserved === bootLoader && typeOfMode(fields.mode.get(raw)) !== "file") return false;
    if (reserved === journal) return features.has("has_journal") || seemsInUse(raw);
    const quotas = features.has("quota") ? [stored.usr_quota_inum, stored.grp_quota_inum] : [];
    return reserved >= firstInode || [badBlocks, bootLoader, ...quotas].includes(reserved);
  }

  private inline(inode: Inode, bytes: Buffer): Content {
    const reset = (): void => {
      if (this.isInline(inode)) this.attributes.dropInlineData(inode);
      setFlag(inode.raw, "inline_data", false);
      clearMapping(inode.raw, this.context.features);
      fields.size.set(inode.raw, 0);
    };
    return new Unmapped(reset, bytes);
  }
}

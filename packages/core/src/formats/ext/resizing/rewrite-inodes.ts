// Updates everything that holds the number of a block or an inode that has moved.
//
// Inodes are edited as raw bytes and not through the codec, so that no field changes but the ones named here.
import { copyOf } from "../../../base/buffers";
import type { Disk } from "../../../device/disk";
import { PointerTree } from "../../../parts/mapping/pointer-tree";
import type { PointerShape } from "../../../parts/mapping/pointer-shape";
import { RecordBlock } from "../../../parts/directories/records";
import { type FileType, hasContent, type Inode } from "../../../seam/inode";
import { entryOffsets, isInlineData } from "../attributes/attribute-list";
import { inodeSeed } from "../checksums";
import { CheckedDirectory } from "../directories/checked-directory";
import { PARENT_BYTES } from "../directories/inline-directory";
import { attributeBlockOf, fieldsEnd, isValueInode, translatorOf } from "../inodes/inode-codec";
import { blockMapShape } from "../mapping/content";
import { sealExtentBlock, writeNode } from "../mapping/extent-nodes";
import { ExtentTree } from "../mapping/extent-tree";
import type { ExtParts } from "../parts";
import {
  ATTRIBUTE_ENTRY,
  ATTRIBUTE_HEADER,
  ATTRIBUTE_MAGIC,
  BLOCK_AREA,
  INODE,
  RESERVED_INODES,
  SMALL_INODE_BYTES,
} from "../structs";
import { relocateExtents, relocatePointers } from "./mappings";
import type { Original } from "./original";
import type { Plan } from "./plan";

const { fields } = INODE;

/** Returns the list of extended attributes that follows an inode's fields, if there is one. */
function attributeArea(raw: Buffer): Buffer | undefined {
  const start = fieldsEnd(raw);
  const hasList = start > SMALL_INODE_BYTES && start + 4 <= raw.length && raw.readUInt32LE(start) === ATTRIBUTE_MAGIC;
  return hasList ? raw.subarray(start + 4) : undefined;
}

export class InodeRewriter {
  /** Whether the block count of any inode has changed. If so, the quotas must be recounted. */
  changedUsage = false;
  private readonly disk: Disk;
  private readonly shape: PointerShape;
  private readonly seenAttributeBlocks = new Set<number>();

  constructor(
    private readonly original: Original,
    private readonly resized: ExtParts,
    private readonly plan: Plan,
  ) {
    this.disk = resized.context.disk;
    this.shape = blockMapShape(this.disk.blockSize);
  }

  /** Rewrites one inode. Its blocks must already have been copied to their new places. */
  rewrite(oldNumber: number): void {
    const { original, resized } = this;
    const inode = original.inodes.readSlot(oldNumber);
    const [raw, number] = [copyOf(inode.raw), this.newNumber(oldNumber)];
    const content = hasContent(inode.type) ? original.content(inode) : undefined;
    if (content instanceof ExtentTree) this.rewriteExtents(raw, number, number !== oldNumber);
    else if (content instanceof PointerTree) this.rewritePointers(raw, number);
    else if (oldNumber === RESERVED_INODES.resize)
      fields.double_indirect.set(raw, this.plan.blockMoves.newBlock(fields.double_indirect.get(raw)));
    this.rewriteAttributes(inode, raw);
    const hasEntriesToRenumber = inode.type === "directory" && this.plan.inodeMoves.size > 0;
    if (hasEntriesToRenumber && content?.inline) this.renumberInlineEntries(raw);
    if (number !== oldNumber) resized.inodes.allocate(inode.type as FileType, number);
    if (number !== oldNumber || !raw.equals(inode.raw)) resized.inodes.writeRaw(number, raw);
    if (!hasEntriesToRenumber || content?.inline) return;
    const moved = { ...inode, number, raw };
    new CheckedDirectory(resized.context, moved, resized.content(moved)).renumber(
      this.plan.inodeMoves,
      number !== oldNumber,
    );
  }

  private newNumber(number: number): number {
    return this.plan.inodeMoves.get(number) ?? number;
  }

  /** The checksum of an extent block covers its inode's number, so a renumbered inode rewrites them all. */
  private rewriteExtents(raw: Buffer, number: number, isRenumbered: boolean): void {
    const { disk, plan } = this;
    const { seed } = this.resized.context;
    relocateExtents(this.original.context.disk, raw, plan.blockMoves, {
      newBlock: () => {
        this.addBlocks(raw, 1);
        return plan.space.take(1)[0]!.start;
      },
      store(block, node, isChanged) {
        if (isChanged) writeNode({ bytes: disk.blank(block), offset: 0, size: disk.blockSize }, node);
        if (seed !== undefined && (isChanged || isRenumbered))
          sealExtentBlock(disk.edit(block), inodeSeed(seed, number, raw));
      },
    });
  }

  private rewritePointers(raw: Buffer, number: number): void {
    const { blockMoves, geometry } = this.plan;
    const disks = { source: this.original.context.disk, target: this.disk };
    let dropped = 0;
    relocatePointers(disks, raw, this.shape, (block) => {
      const moved = blockMoves.newBlock(block);
      if (moved < geometry.blockCount) return moved;
      // Only a bad block can remain past the new end. It is removed from the list of bad blocks.
      dropped++;
      return 0;
    });
    if (dropped === 0) return;
    if (number !== RESERVED_INODES.badBlocks)
      throw new Error(`the plan for a resize left out a block of inode ${number}`);
    this.addBlocks(raw, -dropped);
    fields.size.set(raw, Math.max(0, fields.size.get(raw) - dropped * geometry.blockSize));
  }

  private addBlocks(raw: Buffer, count: number): void {
    this.resized.inodes.codec.addBlocks(raw, count);
    this.changedUsage = true;
  }

  private rewriteAttributes(inode: Inode, raw: Buffer): void {
    const { original, resized, plan, disk } = this;
    const translator = translatorOf(original.context, raw);
    if (translator !== 0) fields.version.set(raw, plan.blockMoves.newBlock(translator));
    const hasValueInodes = original.context.features.has("ea_inode");
    const area = attributeArea(raw);
    if (hasValueInodes && area) this.renumberValueInodes(area, 0);
    if (isValueInode(original.context, inode.number, raw)) this.renumberLegacyOwner(raw);

    const oldBlock = attributeBlockOf(original.context, inode.number, raw);
    if (oldBlock === 0) return;
    const block = plan.blockMoves.newBlock(oldBlock);
    fields.file_acl.set(raw, block);
    if (this.seenAttributeBlocks.has(oldBlock) || (block === oldBlock && !hasValueInodes)) return;
    this.seenAttributeBlocks.add(oldBlock);
    const bytes = disk.edit(block);
    if (hasValueInodes) this.renumberValueInodes(bytes, ATTRIBUTE_HEADER.size);
    // This also recomputes the checksum, which covers the block's number.
    resized.attributes.setReferences(block, ATTRIBUTE_HEADER.fields.refcount.get(bytes));
  }

  /** An entry's hash covers the value's checksum and not the number of its inode, so the hash stays valid. */
  private renumberValueInodes(area: Buffer, first: number): void {
    const { value_inode } = ATTRIBUTE_ENTRY.fields;
    for (const { offset } of entryOffsets(area, first))
      value_inode.set(area, this.newNumber(value_inode.get(area, offset)), offset);
  }

  /** Lustre's value inodes keep their owner's number in the modification time, and share its generation. */
  private renumberLegacyOwner(raw: Buffer): void {
    const owner = fields.mtime.get(raw);
    if (!this.plan.inodeMoves.has(owner)) return;
    if (fields.generation.get(this.original.inodes.readSlot(owner).raw) === fields.generation.get(raw))
      fields.mtime.set(raw, this.newNumber(owner));
  }

  /** An inline directory holds its parent's number and some records in the block area, and the rest in an attribute. */
  private renumberInlineEntries(raw: Buffer): void {
    const { inodeMoves } = this.plan;
    const blockArea = BLOCK_AREA.slice(raw);
    blockArea.writeUInt32LE(this.newNumber(blockArea.readUInt32LE(0)), 0);
    new RecordBlock(blockArea.subarray(PARENT_BYTES)).renumber(inodeMoves);
    const area = attributeArea(raw);
    const entry = area && entryOffsets(area, 0).find(isInlineData);
    if (!area || !entry) return;
    const { value_offset: start, value_size: count } = ATTRIBUTE_ENTRY.read(area, entry.offset);
    const records = new RecordBlock(area.subarray(start, start + count));
    if (!records.namesAny(inodeMoves)) return;
    records.renumber(inodeMoves);
    // An attribute in an inode needs no hash, and the kernel writes none for this one.
    ATTRIBUTE_ENTRY.fields.hash.set(area, 0, entry.offset);
  }
}

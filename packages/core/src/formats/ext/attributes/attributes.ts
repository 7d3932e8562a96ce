// attributes/: extended attributes, in the inode, in a shared block, or in inodes of their own.
import { crcBackwards, findWrongByte, type WrongByte } from "../../../base/checksums";
import { refusal } from "../../../base/errors";
import type { Attribute } from "../../../base/metadata";
import type { Statement } from "../../../base/statement";
import type { PlacedStruct } from "../../../base/struct";
import { byName, type Bytes } from "../../../base/text";
import type { Attributes } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import type { Problem } from "../../../seam/problem";
import { attributeProblems, attributeReasons } from "../../../wording/findings/ext-attributes";
import { chainNumbers, chainWithout } from "../checksums";
import { type ExtContext, hasFlag, setFeature } from "../context";
import { attributeBlockOf, fieldsEnd, translatorOf } from "../inodes/inode-codec";
import { ATTRIBUTE_HEADER, ATTRIBUTE_MAGIC, EXTRA_BYTES, INODE, SMALL_INODE_BYTES } from "../structs";
import {
  fromStored,
  isInlineData,
  readList,
  type StoredAttribute,
  takeFitting,
  toStored,
  type ValueInInode,
  type ValueReader,
  writeList,
} from "./attribute-list";

const MAGIC_BYTES = 4;
const NONE: readonly number[] = [];
const { file_acl } = INODE.fields;
const header = ATTRIBUTE_HEADER.fields;

/**
 * The encryption context is the data from which an inode's key is derived. The kernel does not list it as an attribute.
 */
function isEncryptionContext({ index, suffix }: StoredAttribute): boolean {
  return index === 9 && suffix === "c";
}

const isHidden = (attribute: StoredAttribute): boolean => isInlineData(attribute) || isEncryptionContext(attribute);

/** The order that the kernel expects within a block. */
function inBlockOrder(a: StoredAttribute, b: StoredAttribute): number {
  return a.index - b.index || a.suffix.length - b.suffix.length || byName({ name: a.suffix }, { name: b.suffix });
}

/** Divides attributes between an inode's spare bytes and one block. Returns undefined if they do not fit. */
export function divideAttributes(
  all: readonly StoredAttribute[],
  spareBytes: number,
  blockSize: number,
): Record<"inInode" | "inBlock", StoredAttribute[]> | undefined {
  // A name with no known prefix can be stored only in the inode, so those are placed first.
  const left = all.toSorted((a, b) => Number(b.index === 0) - Number(a.index === 0));
  const inInode = takeFitting(left, spareBytes - MAGIC_BYTES);
  const inBlock = takeFitting(left, blockSize - ATTRIBUTE_HEADER.size).toSorted(inBlockOrder);
  return left.length === 0 && inBlock[0]?.index !== 0 ? { inInode, inBlock } : undefined;
}

/**
 * Returns where the list starts. An inode without extra fields gets the usual ones when it gets its first attribute.
 */
function listStart(raw: Buffer): number {
  return fieldsEnd(raw) === SMALL_INODE_BYTES ? Math.min(raw.length, SMALL_INODE_BYTES + EXTRA_BYTES) : fieldsEnd(raw);
}

/**
 * Extended attributes. Some are stored in the inode after its fields, and the rest in one block. Inodes with equal
 * attributes may share that block, which therefore has a reference count.
 */
export class ExtAttributes implements Attributes {
  /** For each attribute block, the number of inodes that `check` found to refer to it. */
  private readonly references = new Map<number, number>();
  /** The inline symlinks that `check` found to have an attribute block, each with that block. */
  readonly inlineSymlinks = new Map<number, number>();

  constructor(
    private readonly context: ExtContext,
    private readonly readValue: ((owner: Inode, number: number, size: number) => ValueInInode | undefined) | undefined,
  ) {}

  blocksOf({ number, raw }: Inode): readonly number[] {
    const [block, translator] = [attributeBlockOf(this.context, number, raw), translatorOf(this.context, raw)];
    return (block | translator) === 0 ? NONE : [block, translator].filter((each) => this.isBlock(each));
  }

  /** Whether a block's header or its entries show that it holds attributes. */
  isAttributeBlock(block: number): boolean {
    if (!this.isBlock(block) || this.context.isFixed(block)) return false;
    const bytes = this.context.disk.view(block);
    if (header.magic.get(bytes) === ATTRIBUTE_MAGIC) return true;
    const { attributes, fault } = readList(bytes, ATTRIBUTE_HEADER.size, "block");
    return attributes.length > 0 && fault === undefined && !attributes.some(({ unreadable }) => unreadable);
  }

  stored(inode: Inode): StoredAttribute[] {
    return [...this.inInode(inode), ...this.inBlock(inode)];
  }

  encryptionContext(inode: Inode): Buffer | undefined {
    return this.stored(inode).find(isEncryptionContext)?.value;
  }

  read(inode: Inode): Attribute[] {
    const stored = this.stored(inode);
    if (stored.length === 0) return [];
    const shown = stored.filter((attribute) => !isHidden(attribute));
    this.reportUnreadable(inode, shown, false);
    return shown
      .filter(({ unreadable }) => !unreadable)
      .map(fromStored)
      .toSorted(byName);
  }

  write(inode: Inode, attributes: readonly Attribute[]): void {
    const { disk, blocks, superblock } = this.context;
    const hidden = [...this.inInode(inode).filter(isInlineData), ...this.stored(inode).filter(isEncryptionContext)];
    const all = [...hidden, ...attributes.toSorted(byName).map(toStored)];
    const shares = divideAttributes(all, inode.raw.length - listStart(inode.raw), disk.blockSize);
    if (!shares)
      throw refusal(
        "ENOSPC",
        `the extended attributes do not fit in the inode and one block of ${disk.blockSize} bytes`,
      );
    this.writeInInode(inode, shares.inInode);
    this.releaseBlock(inode);
    if (all.length > 0) setFeature(superblock, "ext_attr", true);
    if (shares.inBlock.length === 0) return;
    const block = blocks.allocate(1, "data").start;
    const bytes = disk.blank(block);
    const hash = writeList(bytes, ATTRIBUTE_HEADER.size, shares.inBlock);
    ATTRIBUTE_HEADER.write(bytes, { magic: ATTRIBUTE_MAGIC, blocks: 1, hash });
    this.setReferences(block, 1);
    file_acl.set(inode.raw, block);
  }

  structsIn(block: number): PlacedStruct[] {
    const { placements } = readList(this.context.disk.view(block), ATTRIBUTE_HEADER.size, "block");
    return [{ struct: ATTRIBUTE_HEADER, offset: 0, label: "header" }, ...placements];
  }

  inlineData(inode: Inode): Buffer | undefined {
    return this.inInode(inode).find(isInlineData)?.value;
  }

  /** Adds the attribute that an inline inode must have, and returns whether there was room. */
  addInlineData(inode: Inode): boolean {
    const all = [{ index: 7, suffix: "data" as Bytes, value: Buffer.alloc(0) }, ...this.inInode(inode)];
    const fits = divideAttributes(all, inode.raw.length - listStart(inode.raw), 0) !== undefined;
    if (fits) this.writeInInode(inode, all);
    return fits;
  }

  dropInlineData(inode: Inode): void {
    this.writeInInode(
      inode,
      this.inInode(inode).filter((attribute) => !isInlineData(attribute)),
    );
  }

  /**
   * The attributes that disappear when an inode is freed: those in the inode, and those in its block unless that is
   * shared.
   */
  lastReferences(inode: Inode): StoredAttribute[] {
    const block = this.blockOf(inode);
    const isShared = block !== undefined && header.refcount.get(this.context.disk.view(block)) > 1;
    return isShared ? this.inInode(inode) : this.stored(inode);
  }

  /** Drops the inode's reference to its attribute block, and frees the block if that was the last reference. */
  releaseBlock(inode: Inode): void {
    const block = this.blockOf(inode);
    this.inBlock(inode);
    if (block !== undefined && this.isAttributeBlock(block)) {
      const isValid = this.blockFault(block) === undefined;
      const left = isValid ? header.refcount.get(this.context.disk.view(block)) - 1 : 0;
      if (left > 0) this.setReferences(block, left);
      else this.context.blocks.release(block, 1);
    }
    file_acl.set(inode.raw, 0);
  }

  check(inode: Inode): void {
    this.reportUnreadable(inode, this.inInode(inode), true);
    const block = this.blockOf(inode);
    if (block === undefined) return;
    if (inode.type === "symlink" && hasFlag(inode.raw, "inline_data")) this.inlineSymlinks.set(inode.number, block);
    const known = this.references.get(block) ?? 0;
    if (known === 0) this.reportUnreadable(inode, this.inBlock(inode), true);
    this.references.set(block, known + 1);
  }

  /**
   * Returns each valid block whose reference count is wrong, with the correct count. All inodes must have been checked.
   */
  miscounted(): [block: number, references: number][] {
    const isWrong = ([block, references]: [number, number]): boolean =>
      this.blockFault(block) === undefined && header.refcount.get(this.context.disk.view(block)) !== references;
    return [...this.references].filter(isWrong);
  }

  setReferences(block: number, references: number): void {
    const { disk, seed } = this.context;
    const bytes = disk.edit(block);
    header.refcount.set(bytes, references);
    if (seed !== undefined) header.checksum.set(bytes, this.checksumOf(seed, block, bytes));
  }

  private isBlock(block: number): boolean {
    return block !== 0 && block < this.context.blockCount;
  }

  private blockOf({ number, raw }: Inode): number | undefined {
    const block = attributeBlockOf(this.context, number, raw);
    return this.isBlock(block) ? block : undefined;
  }

  private readerFor(owner: Inode): ValueReader | undefined {
    const { readValue } = this;
    return readValue && ((number, size) => readValue(owner, number, size));
  }

  /** There is no remedy, as e2fsck accepts such an attribute and the only remedy would be to drop it. */
  private reportUnreadable(inode: Inode, attributes: readonly StoredAttribute[], warning: boolean): void {
    for (const { suffix, unreadable } of attributes) {
      if (!unreadable) continue;
      const message = attributeProblems.unreadable(suffix, unreadable);
      this.context.report({ code: "attributes-invalid", message, inode: inode.number, warning });
    }
  }

  inInode(inode: Inode): StoredAttribute[] {
    const { raw } = inode;
    const start = fieldsEnd(raw);
    if (start + MAGIC_BYTES > raw.length || start === SMALL_INODE_BYTES) return [];
    const hasMagic = header.magic.get(raw, start) === ATTRIBUTE_MAGIC;
    // An inline inode must have a list, so its list is read even if the magic number is missing.
    if (!hasMagic && !hasFlag(raw, "inline_data")) return [];
    const place = hasFlag(raw, "inline_data") ? "inline inode" : "inode";
    const { attributes, fault } = readList(raw.subarray(start + MAGIC_BYTES), 0, place, this.readerFor(inode));
    if (!hasMagic && !attributes.some(isInlineData)) return [];
    if (fault || !hasMagic) this.report(inode, attributeProblems.badInInode(fault ?? attributeReasons.noMagic()));
    return attributes;
  }

  private writeInInode({ raw }: Inode, attributes: readonly StoredAttribute[]): void {
    raw.fill(0, fieldsEnd(raw));
    if (attributes.length === 0) return;
    const start = listStart(raw);
    INODE.fields.extra_isize.set(raw, start - SMALL_INODE_BYTES);
    header.magic.set(raw, ATTRIBUTE_MAGIC, start);
    writeList(raw.subarray(start + MAGIC_BYTES), 0, attributes);
  }

  inBlock(inode: Inode): StoredAttribute[] {
    const block = this.blockOf(inode);
    if (block === undefined) return [];
    const headerFault = this.blockFault(block);
    const original = headerFault === undefined ? undefined : this.originalOf(block);
    if (original !== undefined) {
      this.report(inode, attributeProblems.badBlock(block, attributeReasons.copyOf(original)), block);
      return [];
    }
    const list = this.isAttributeBlock(block)
      ? readList(this.context.disk.view(block), ATTRIBUTE_HEADER.size, "block", this.readerFor(inode))
      : undefined;
    const fault = headerFault ?? list?.fault;
    if (fault) this.report(inode, attributeProblems.badBlock(block, fault), block, this.wrongByteIn(block));
    return list?.attributes ?? [];
  }

  private blockFault(block: number): Statement | undefined {
    const { disk, seed } = this.context;
    const bytes = disk.view(block);
    if (header.magic.get(bytes) !== ATTRIBUTE_MAGIC || header.blocks.get(bytes) !== 1)
      return attributeReasons.noHeader();
    return seed !== undefined && header.checksum.get(bytes) !== this.checksumOf(seed, block, bytes)
      ? attributeReasons.checksum()
      : undefined;
  }

  private checksumOf(seed: number, block: number, bytes: Buffer): number {
    return chainWithout(chainNumbers(seed, block, 0), bytes, header.checksum);
  }

  /**
   * Returns the attribute block of which this block is a copy, if any. Such a copy holds another file's attributes. The
   * checksum covers the block's number as eight bytes, so running a failed checksum backwards yields the number for
   * which it was computed.
   */
  private originalOf(block: number): number | undefined {
    const { disk, seed } = this.context;
    if (seed === undefined) return undefined;
    const bytes = disk.view(block);
    const difference = header.checksum.get(bytes) ^ this.checksumOf(seed, block, bytes);
    const original = (block ^ crcBackwards("crc32c", difference, 8 + bytes.length)) >>> 0;
    const isInImage = (original + 1) * disk.blockSize <= disk.size;
    return original !== block && isInImage && this.isAttributeBlock(original) ? original : undefined;
  }

  private wrongByteIn(block: number): (WrongByte & { block: number }) | undefined {
    const { disk, seed } = this.context;
    const bytes = disk.view(block);
    const wrong =
      seed === undefined
        ? undefined
        : findWrongByte("crc32c", bytes.length, header.checksum.get(bytes), this.checksumOf(seed, block, bytes));
    // If the block would still lack its magic number after the correction, the match is a coincidence, and the block
    // may hold a file's data.
    const isCredible = wrong && (header.magic.get(bytes) === ATTRIBUTE_MAGIC || wrong.offset < MAGIC_BYTES);
    return isCredible ? { ...wrong, block } : undefined;
  }

  private report(inode: Inode, message: Statement, block?: number, wrongByte?: Problem["wrongByte"]): void {
    const position = block === undefined ? fieldsEnd(inode.raw) : block * this.context.disk.blockSize;
    const site = { label: "attributes", position, isInInode: block === undefined };
    this.context.report({
      code: "attributes-invalid",
      message,
      inode: inode.number,
      site,
      remedy: "attributes",
      wrongByte,
    });
  }
}

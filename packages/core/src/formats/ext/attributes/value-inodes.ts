import { sum } from "../../../base/quantities";
import type { Statement } from "../../../base/statement";
import type { Content, Inodes } from "../../../seam/file-system";
import { hasContent, type Inode } from "../../../seam/inode";
import { attributeReasons, valueInodeProblems } from "../../../wording/findings/ext-attributes";
import { chain, checksumSeed } from "../checksums";
import { type ExtContext, hasFlag } from "../context";
import { isValueInode } from "../inodes/inode-codec";
import { INODE } from "../structs";
import type { StoredAttribute, ValueInInode } from "./attribute-list";

const { fields } = INODE;
const LARGEST_VALUE = 2 ** 24;
const WORD = 2 ** 32;

function referencesIn(raw: Buffer): number {
  return fields.ctime.get(raw) * WORD + fields.version.get(raw);
}

/**
 * With ea_inode, a large attribute value is the content of a "value inode", which is in no directory. A value inode
 * keeps the value's checksum in its access time, and its reference count in its change time and version. Each inode
 * that has the attribute includes the value's blocks in its own block count.
 *
 * Lustre's older value inodes have no checksum and no count, and are not charged to their owner. They keep the owner's
 * number in their modification time, and share its generation.
 */
export class ValueInodes {
  private readonly found = new Map<number, number>();
  private readonly legacy = new Set<number>();
  private readonly seenBlocks = new Set<number>();

  constructor(
    private readonly context: ExtContext,
    private readonly files: { readonly inodes: Inodes; content(inode: Inode): Content },
  ) {}

  readonly read = (owner: Inode, number: number, size: number): ValueInInode | undefined => {
    const { disk, superblock, features } = this.context;
    const inode = this.files.inodes.read(number);
    if (!inode || !isValueInode(this.context, number, inode.raw) || size > LARGEST_VALUE) return undefined;
    const { raw } = inode;
    const value = Buffer.alloc(size);
    // Opening inline content reads the inode's attributes, which may name this inode again. Linux never stores a value
    // inline.
    const runs = hasFlag(raw, "inline_data") ? [] : this.files.content(inode).runs(0, Math.ceil(size / disk.blockSize));
    for (const { logical, start, count } of runs)
      disk.read(value.subarray(logical * disk.blockSize, (logical + count) * disk.blockSize), start * disk.blockSize);
    const checksum = chain(checksumSeed(superblock.view(), new Set([...features, "metadata_csum"]))!, value);
    const isIntact = checksum === fields.atime.get(raw);
    const isLegacy =
      !isIntact &&
      fields.mtime.get(raw) === owner.number &&
      fields.generation.get(raw) === fields.generation.get(owner.raw);
    let unreadable: Statement | undefined;
    if (inode.size !== size) unreadable = attributeReasons.valueSize(size, number, inode.size);
    else if (!isIntact && !isLegacy) unreadable = attributeReasons.valueChecksum(number);
    return {
      value,
      hashed: raw.subarray(fields.atime.offset, fields.atime.offset + fields.atime.size),
      valueInode: { number, charge: isLegacy ? 0 : Math.ceil(size / disk.blockSize), isLegacy },
      unreadable,
    };
  };

  /**
   * Counts an inode's references to value inodes. If it has any, or is a value inode itself, this also verifies its
   * block count. Returns the part of that count which the generic check must leave out.
   */
  note(inode: Inode, inInode: readonly StoredAttribute[], inBlock: readonly StoredAttribute[]): number {
    const block = fields.file_acl.get(inode.raw);
    for (const { valueInode } of [...inInode, ...(this.seenBlocks.has(block) ? [] : inBlock)]) {
      if (valueInode) this.found.set(valueInode.number, (this.found.get(valueInode.number) ?? 0) + 1);
      if (valueInode?.isLegacy) this.legacy.add(valueInode.number);
    }
    this.seenBlocks.add(block);
    const isValue = isValueInode(this.context, inode.number, inode.raw);
    if (isValue) this.found.set(inode.number, this.found.get(inode.number) ?? 0);
    const charge = sum([...inInode, ...inBlock], ({ valueInode }) => valueInode?.charge ?? 0);
    if (charge === 0 && !isValue) return 0;
    let held = 0;
    if (hasContent(inode.type))
      this.files.content(inode).walk({ data: (run) => (held += run.count), mapping: () => ++held > 0 });
    if (inode.blocks !== held + charge) {
      this.context.report({
        code: "count-wrong",
        message: valueInodeProblems.blockCount(inode.blocks, held, charge),
        inode: inode.number,
        site: { field: "blocks", found: inode.blocks, expected: held + charge },
      });
    }
    return inode.blocks - held;
  }

  /** Drops the references that these attributes hold, and frees each value inode that has no other. */
  release(attributes: readonly StoredAttribute[]): void {
    const { files } = this;
    for (const { valueInode } of attributes) {
      const inode = valueInode && files.inodes.read(valueInode.number);
      if (!inode) continue;
      const left = valueInode.isLegacy ? 0 : referencesIn(inode.raw) - 1;
      if (left > 0) {
        fields.version.set(inode.raw, left % WORD);
        files.inodes.write({ ...inode, ctime: { ...inode.ctime, seconds: Math.floor(left / WORD) } });
      } else {
        files.content(inode).truncate(0);
        files.inodes.release(inode);
      }
    }
  }

  /** Checks the reference counts. `note` must have been called for every inode. */
  audit(): void {
    for (const [number, references] of this.found) {
      if (this.legacy.has(number)) continue;
      const { raw } = this.files.inodes.read(number)!;
      const stored = referencesIn(raw);
      if (stored === references && references > 0) continue;
      const message =
        references === 0 ? valueInodeProblems.unreferenced() : valueInodeProblems.referenceCount(stored, references);
      this.context.report({ code: "count-wrong", message, inode: number });
    }
  }
}

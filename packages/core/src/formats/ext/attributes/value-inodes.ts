import { counted, sum } from "../../../base/quantities";
import type { Content, Inodes } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import { chain, checksumSeed } from "../checksums";
import { type ExtContext, hasFlag } from "../context";
import { INODE } from "../structs";
import type { StoredAttribute, ValueReader } from "./attribute-list";

const { fields } = INODE;
const LARGEST_VALUE = 2 ** 24;

/**
 * With ea_inode, a large attribute's value is the content of a nameless inode. That keeps the value's checksum in its
 * access time, and the count of entries that name it in its change time and version.
 */
export class ValueInodes {
  private readonly found = new Map<number, number>();
  private readonly seenBlocks = new Set<number>();

  constructor(
    private readonly context: ExtContext,
    private readonly files: { readonly inodes: Inodes; content(inode: Inode): Content },
  ) {}

  readonly read: ValueReader = (number, size) => {
    const { disk, superblock, features } = this.context;
    const inode = this.files.inodes.read(number);
    if (!inode || !hasFlag(inode.raw, "ea_inode") || inode.size !== size || size > LARGEST_VALUE) return undefined;
    const value = Buffer.alloc(size);
    const content = this.files.content(inode);
    content.inline?.copy(value);
    for (const { logical, start, count } of content.runs(0, Math.ceil(size / disk.blockSize)))
      disk.read(value.subarray(logical * disk.blockSize, (logical + count) * disk.blockSize), start * disk.blockSize);
    const hashed = Buffer.alloc(4);
    hashed.writeUInt32LE(chain(checksumSeed(superblock.view(), new Set([...features, "metadata_csum"]))!, value));
    return { value, hashed };
  };

  /** Counts an inode's references, and gives the blocks that it is charged for them. */
  note(inode: Inode, inInode: readonly StoredAttribute[], inBlock: readonly StoredAttribute[]): number {
    const block = fields.file_acl.get(inode.raw);
    for (const { valueInode } of [...inInode, ...(this.seenBlocks.has(block) ? [] : inBlock)]) {
      if (valueInode) this.found.set(valueInode, (this.found.get(valueInode) ?? 0) + 1);
    }
    this.seenBlocks.add(block);
    if (hasFlag(inode.raw, "ea_inode")) this.found.set(inode.number, this.found.get(inode.number) ?? 0);
    const { blockSize } = this.context.disk;
    return sum([...inInode, ...inBlock], ({ valueInode, value }) =>
      valueInode ? Math.ceil(value.length / blockSize) : 0,
    );
  }

  /** All inodes must have been noted. */
  audit(): void {
    for (const [number, references] of this.found) {
      const { raw } = this.files.inodes.read(number)!;
      const stored = fields.ctime.get(raw) * 2 ** 32 + fields.version.get(raw);
      const message = `holds an attribute's value and records ${counted(stored, "reference")}, but has ${references}`;
      if (stored !== references) this.context.report({ code: "count-wrong", message, inode: number });
    }
  }
}

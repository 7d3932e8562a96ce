import { damage, catchingDamage } from "../../../base/errors";
import { endOf } from "../../../base/run-set";
import { Struct, u32 } from "../../../base/struct";
import { hasContent, type Inode } from "../../../seam/inode";
import { orphanProblems } from "../../../wording/findings/ext-journal";
import type { ExtAttributes } from "../attributes/attributes";
import type { ValueInodes } from "../attributes/value-inodes";
import { chain, chainNumbers, inodeSeed } from "../checksums";
import { type ExtContext, setFeature } from "../context";
import { ExtInodes } from "../inodes/inodes";
import { Contents } from "../mapping/content";
import { INODE, SUPERBLOCK } from "../structs";

const ORPHAN_MAGIC = 0x0b10ca04;
const ORPHAN_TAIL = new Struct("orphan block tail", 8, { magic: u32(0, "hex"), checksum: u32(4, "hex") });

/**
 * Inodes that were being deleted or truncated when the kernel stopped. They are chained from the superblock through
 * their deletion times, or listed in the orphan file.
 */
export class Orphans {
  constructor(
    private readonly context: ExtContext,
    private readonly inodes: ExtInodes,
    private readonly contents: Contents,
    private readonly attributes: ExtAttributes,
    private readonly valueInodes: ValueInodes | undefined,
  ) {}

  /** Throws a damage error if the chain or the file is malformed. */
  list(): number[] {
    const { superblock, geometry, disk } = this.context;
    const found = new Set<number>();
    const add = (number: number): void => {
      if (found.has(number) || number < geometry.firstInode || number > this.inodes.total)
        throw damage(orphanProblems.impossibleInode(number));
      // A slot that is marked free may keep pointers to blocks that others have since taken.
      if (this.inodes.recorded.find(true, number, number + 1) !== number)
        throw damage(orphanProblems.freeInode(number));
      found.add(number);
    };
    for (
      let number = superblock.get(SUPERBLOCK.fields.last_orphan);
      number !== 0;
      number = INODE.fields.dtime.get(this.inodes.readSlot(number).raw)
    )
      add(number);
    this.forEachFileBlock((block, checksumOf) => {
      const bytes = disk.view(block);
      const end = bytes.length - ORPHAN_TAIL.size;
      const { magic, checksum } = ORPHAN_TAIL.read(bytes, end);
      if (magic !== ORPHAN_MAGIC || checksum !== (checksumOf(bytes) ?? checksum))
        throw damage(orphanProblems.corruptBlock(block));
      for (let at = 0; at < end; at += 4) if (bytes.readUInt32LE(at) !== 0) add(bytes.readUInt32LE(at));
    });
    return [...found];
  }

  /** Finishes what the kernel began, as it would at the next mount. */
  release(): void {
    for (const inode of this.list().map((number) => this.inodes.readSlot(number))) {
      INODE.fields.dtime.set(inode.raw, 0);
      if (inode.links === 0) this.finishDeletion(inode);
      else this.finishTruncation(inode);
    }
    this.forget();
  }

  /** Removes the orphan file. It holds nothing that a repair needs, and without it the kernel uses the chain. */
  dropFile(): void {
    const { superblock, geometry } = this.context;
    const number = geometry.stored.orphan_file_inum;
    const file = number >= geometry.firstInode ? this.inodes.read(number) : undefined;
    const isOrphanFile = file !== undefined && catchingDamage(() => this.list()) !== undefined;
    if (isOrphanFile) {
      this.contents.of(file).truncate(0);
      this.inodes.clear(number);
    }
    superblock.write({ orphan_file_inum: 0 });
    for (const feature of ["orphan_file", "orphan_present"] as const) setFeature(superblock, feature, false);
  }

  /** Empties the chain, and leaves the inodes as they are. */
  forgetChain(): void {
    this.context.superblock.write({ last_orphan: 0 });
  }

  /** Empties the chain and the file, and leaves the inodes as they are. */
  forget(): void {
    const { superblock, disk } = this.context;
    this.forgetChain();
    setFeature(superblock, "orphan_present", false);
    this.forEachFileBlock((block, checksumOf) => {
      const bytes = disk.blank(block);
      ORPHAN_TAIL.write(
        bytes,
        { magic: ORPHAN_MAGIC, checksum: checksumOf(bytes) ?? 0 },
        bytes.length - ORPHAN_TAIL.size,
      );
    });
  }

  private finishDeletion(inode: Inode): void {
    const { contents, valueInodes } = this;
    const attributes = valueInodes ? this.attributes.lastReferences(inode) : [];
    if (hasContent(inode.type) && !contents.isInline(inode)) contents.of(inode).truncate(0);
    this.inodes.release(inode);
    valueInodes?.release(attributes);
  }

  private finishTruncation(inode: Inode): void {
    const content = inode.type === "file" && inode.blocks > 0 ? this.contents.of(inode) : undefined;
    // The Merkle tree of a verity file is past its size, and an inline file counts only the blocks of its attributes.
    if (content && !content.extendsPastSize && !content.inline)
      content.truncate(Math.ceil(inode.size / this.context.disk.blockSize));
    this.inodes.write(inode);
  }

  private forEachFileBlock(visit: (block: number, checksumOf: (bytes: Buffer) => number | undefined) => void): void {
    const { features, geometry, seed, disk } = this.context;
    if (!features.has("orphan_file")) return;
    const file = this.inodes.read(geometry.stored.orphan_file_inum);
    if (!file?.links) throw damage(orphanProblems.missingFile());
    for (const run of this.contents
      .of(file)
      .runs(0, Math.min(geometry.blockCount, Math.ceil(file.size / disk.blockSize)))) {
      for (let block = run.start; block < endOf(run); block++) {
        const start = seed === undefined ? undefined : chainNumbers(inodeSeed(seed, file.number, file.raw), block, 0);
        visit(block, (bytes) =>
          start === undefined ? undefined : chain(start, bytes.subarray(0, bytes.length - ORPHAN_TAIL.size)),
        );
      }
    }
  }
}

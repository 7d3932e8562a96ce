import { findWrongByte, type WrongByte } from "../../../base/checksums";
import { GIB } from "../../../base/quantities";
import type { PlacedStruct } from "../../../base/struct";
import { RecordDirectory } from "../../../parts/directories/record-directory";
import { type EntryTypes, RecordBlock } from "../../../parts/directories/records";
import type { Content } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import type { Site } from "../../../seam/site";
import { directoryBlockReasons } from "../../../wording/findings/ext-directories";
import { chain, inodeSeed } from "../checksums";
import { type ExtContext, hasFlag } from "../context";
import type { Features } from "../features";
import { DIRECTORY_TAIL, DIRECTORY_TAIL_MARKER } from "../structs";
import { IndexNode } from "./index-nodes";

const tailFields = DIRECTORY_TAIL.fields;

export function entryTypesOf(features: Features): EntryTypes {
  return features.has("filetype") ? "optional" : "none";
}

function endsInTail(bytes: Buffer): boolean {
  const { inode, record_length, marker } = DIRECTORY_TAIL.read(bytes, bytes.length - DIRECTORY_TAIL.size);
  return inode === 0 && record_length === DIRECTORY_TAIL.size && marker === DIRECTORY_TAIL_MARKER;
}

/** A directory with checksums. Each block is verified when it is first read, and gets a new checksum at the flush. */
export class CheckedDirectory extends RecordDirectory {
  private readonly seed: number | undefined;
  private readonly types: EntryTypes;
  private readonly verified = new Set<number>();

  constructor(
    protected override readonly context: ExtContext,
    inode: Inode,
    content: Content,
  ) {
    super(context, inode, content, context.features.has("large_dir") ? Infinity : 2 * GIB);
    this.seed = context.seed === undefined ? undefined : inodeSeed(context.seed, inode.number, inode.raw);
    this.types = entryTypesOf(context.features);
  }

  override structsIn(logical: number, bytes: Buffer): PlacedStruct[] {
    const records = this.wrap(bytes, logical).placements();
    if (this.isIndexBlock(bytes, logical)) return [...records, ...this.wrapIndex(bytes, logical).placements()];
    const tail = { struct: DIRECTORY_TAIL, offset: bytes.length - DIRECTORY_TAIL.size, label: "tail" };
    return this.seed === undefined ? records : [...records, tail];
  }

  /** Marks every block as changed, so that the flush recomputes its checksum. */
  reseal(): void {
    this.blocks.forEach((block, logical) => block !== undefined && this.edit(logical));
  }

  /** Replaces inode numbers in the entries. If the directory itself has a new number, every checksum changes too. */
  renumber(moves: ReadonlyMap<number, number>, isRenumbered: boolean): void {
    this.blocks.forEach((block, logical) => {
      if (block === undefined) return;
      const isStale = isRenumbered && this.seed !== undefined;
      if (isStale || this.wrap(this.context.disk.view(block), logical).namesAny(moves))
        this.edit(logical).renumber(moves);
    });
  }

  protected get isHashed(): boolean {
    return hasFlag(this.inode.raw, "index") && this.context.features.has("dir_index");
  }

  protected override wrap(bytes: Buffer, logical: number): RecordBlock {
    const hasTail = this.seed !== undefined && !this.isIndexBlock(bytes, logical);
    return new RecordBlock(bytes, bytes.length - (hasTail ? DIRECTORY_TAIL.size : 0), this.types);
  }

  protected override view(logical: number): RecordBlock {
    const records = super.view(logical);
    if (this.seed === undefined || this.verified.has(logical)) return records;
    this.verified.add(logical);
    if (!this.context.unsealed.has(this.blockAt(logical)) && !this.matchesChecksum(records.bytes, logical, this.seed)) {
      const wrongByte = this.wrongByteIn(records.bytes, logical, this.seed);
      this.reportBlock(
        "checksum-wrong",
        logical,
        directoryBlockReasons.checksum(),
        this.checksumSite(records.bytes, logical, this.seed),
        wrongByte,
      );
    }
    return records;
  }

  protected override edit(logical: number): RecordBlock {
    const { seed } = this;
    this.verified.add(logical);
    if (seed !== undefined)
      this.context.unsealed.set(this.blockAt(logical), (bytes) => this.seal(bytes, logical, seed));
    return super.edit(logical);
  }

  protected wrapIndex(bytes: Buffer, logical: number): IndexNode {
    return new IndexNode(bytes, logical === 0, this.seed !== undefined);
  }

  /** An index block looks like one empty record that fills the whole block, and so has no room for a leaf's tail. */
  private isIndexBlock(bytes: Buffer, logical: number): boolean {
    if (!this.isHashed) return false;
    if (logical === 0) return true;
    const isEmpty =
      tailFields.inode.get(bytes) === 0 && tailFields.record_length.get(bytes) === Math.min(bytes.length, 0xffff);
    return isEmpty && this.wrapIndex(bytes, logical).count > 0;
  }

  private matchesChecksum(bytes: Buffer, logical: number, seed: number): boolean {
    if (this.isIndexBlock(bytes, logical)) {
      const node = this.wrapIndex(bytes, logical);
      return node.count <= node.capacity && node.storedChecksum === node.checksum(seed);
    }
    const at = bytes.length - DIRECTORY_TAIL.size;
    return endsInTail(bytes) && tailFields.checksum.get(bytes, at) === chain(seed, bytes.subarray(0, at));
  }

  private checksumSite(bytes: Buffer, logical: number, seed: number): Site {
    if (this.isIndexBlock(bytes, logical)) return { label: "directory index" };
    const position = bytes.length - DIRECTORY_TAIL.size;
    return { struct: DIRECTORY_TAIL, position, field: "checksum", expected: chain(seed, bytes.subarray(0, position)) };
  }

  /**
   * An index block needs no correction, because repair rebuilds the index from the entries. A block without a tail may
   * hold a file's data, and could match by coincidence.
   */
  private wrongByteIn(bytes: Buffer, logical: number, seed: number): WrongByte | undefined {
    if (this.isIndexBlock(bytes, logical) || !endsInTail(bytes)) return undefined;
    const at = bytes.length - DIRECTORY_TAIL.size;
    return findWrongByte("crc32c", at, tailFields.checksum.get(bytes, at), chain(seed, bytes.subarray(0, at)));
  }

  private seal(bytes: Buffer, logical: number, seed: number): void {
    if (this.isIndexBlock(bytes, logical)) return this.wrapIndex(bytes, logical).seal(seed);
    const at = bytes.length - DIRECTORY_TAIL.size;
    const checksum = chain(seed, bytes.subarray(0, at));
    DIRECTORY_TAIL.write(
      bytes,
      { inode: 0, record_length: DIRECTORY_TAIL.size, marker: DIRECTORY_TAIL_MARKER, checksum },
      at,
    );
  }
}

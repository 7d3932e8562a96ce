import { clamp, smallestPassing } from "../../../base/quantities";
import type { Statement } from "../../../base/statement";
import type { PlacedStruct } from "../../../base/struct";
import { RECORD_HEADER } from "../../../parts/directories/records";
import { directoryBlockReasons } from "../../../wording/findings/ext-directories";
import { chain, chainNumbers } from "../checksums";
import type { Features } from "../features";
import { CHECKSUM_TAIL, INDEX_COUNTS, INDEX_ENTRY, INDEX_INFO } from "../structs";
import type { NameHash } from "./hashes";

/** The root's index follows the records for "." and ".."; any other node's follows one empty record. */
export const INDEX_INFO_OFFSET = 24;
const ROOT_COUNTS_OFFSET = INDEX_INFO_OFFSET + INDEX_INFO.size;
const NODE_COUNTS_OFFSET = 8;
const TAIL_BYTES = 8;
/** The top four bits of a block number are reserved. */
const BLOCK_MASK = 0x0fffffff;

export interface IndexEntry {
  /** The smallest hash under this entry. An odd value means that the previous block may hold the same hash. */
  readonly hash: number;
  readonly logical: number;
}

export function indexCapacity(blockSize: number, isRoot: boolean, hasChecksums: boolean): number {
  return (
    (blockSize - (isRoot ? ROOT_COUNTS_OFFSET : NODE_COUNTS_OFFSET) - (hasChecksums ? TAIL_BYTES : 0)) /
    INDEX_ENTRY.size
  );
}

/** One block of a hashed directory's index. */
export class IndexNode {
  readonly capacity: number;
  private readonly base: number;

  constructor(
    readonly bytes: Buffer,
    private readonly isRoot: boolean,
    private readonly hasChecksums: boolean,
  ) {
    this.base = isRoot ? ROOT_COUNTS_OFFSET : NODE_COUNTS_OFFSET;
    this.capacity = indexCapacity(bytes.length, isRoot, hasChecksums);
  }

  get count(): number {
    return INDEX_COUNTS.fields.count.get(this.bytes, this.base);
  }

  fault(): Statement | undefined {
    const limit = INDEX_COUNTS.fields.limit.get(this.bytes, this.base);
    if (limit !== this.capacity || this.count === 0 || this.count > limit)
      return directoryBlockReasons.indexCounts(this.count, limit);
    if (!this.isRoot && RECORD_HEADER.fields.name_length.get(this.bytes) !== 0)
      return directoryBlockReasons.headerHasName();
    // e2fsck finds the checksum only if both the name length and the file type are zero.
    if (!this.isRoot && this.hasChecksums && RECORD_HEADER.fields.file_type.get(this.bytes) !== 0)
      return directoryBlockReasons.headerHasType();
    for (let index = 1; index < this.count; index++) {
      if (this.hashAt(index) < this.hashAt(index - 1)) return directoryBlockReasons.indexOrder();
    }
    return undefined;
  }

  hashAt(index: number): number {
    return index === 0 ? 0 : INDEX_ENTRY.fields.hash.get(this.bytes, this.offsetOf(index));
  }

  logicalAt(index: number): number {
    return INDEX_ENTRY.fields.block.get(this.bytes, this.offsetOf(index)) & BLOCK_MASK;
  }

  /** The last entry whose hash is not above `hash`. */
  indexFor(hash: number): number {
    return smallestPassing(1, this.count, (index) => this.hashAt(index) > hash) - 1;
  }

  entries(): IndexEntry[] {
    return Array.from({ length: this.count }, (_, index) => ({
      hash: this.hashAt(index),
      logical: this.logicalAt(index),
    }));
  }

  write(entries: readonly IndexEntry[]): void {
    this.bytes.fill(0, this.base);
    entries.forEach(({ hash, logical }, index) => {
      INDEX_ENTRY.fields.hash.set(this.bytes, hash, this.offsetOf(index));
      INDEX_ENTRY.fields.block.set(this.bytes, logical, this.offsetOf(index));
    });
    INDEX_COUNTS.write(this.bytes, { limit: this.capacity, count: entries.length }, this.base);
  }

  get storedChecksum(): number {
    return CHECKSUM_TAIL.fields.checksum.get(this.bytes, this.checksumOffset);
  }

  /** The checksum covers the entries in use and the tail, but not the gap between them. */
  checksum(seed: number): number {
    const used = chain(seed, this.bytes.subarray(0, this.offsetOf(this.count)));
    return chainNumbers(used, this.bytes.readUInt32LE(this.offsetOf(this.capacity)), 0);
  }

  seal(seed: number): void {
    CHECKSUM_TAIL.fields.checksum.set(this.bytes, this.checksum(seed), this.checksumOffset);
  }

  placements(): PlacedStruct[] {
    const entries = Array.from({ length: clamp(this.count, 1, this.capacity) - 1 }, (_, index) => index + 1);
    return [
      ...(this.isRoot ? [{ struct: INDEX_INFO, offset: INDEX_INFO_OFFSET, label: "index root" }] : []),
      { struct: INDEX_COUNTS, offset: this.base, label: "index 0" },
      ...entries.map((index) => ({ struct: INDEX_ENTRY, offset: this.offsetOf(index), label: `index ${index}` })),
      ...(this.hasChecksums ? [{ struct: CHECKSUM_TAIL, offset: this.checksumOffset, label: "tail" }] : []),
    ];
  }

  private get checksumOffset(): number {
    return this.offsetOf(this.capacity) + TAIL_BYTES - CHECKSUM_TAIL.size;
  }

  private offsetOf(index: number): number {
    return this.base + index * INDEX_ENTRY.size;
  }
}

export interface Root {
  readonly hash: NameHash;
  /** The number of levels of index blocks, including the root. */
  readonly levels: number;
}

export function mostLevels(features: Features): number {
  return features.has("large_dir") ? 3 : 2;
}

/** Reads the index parameters from a directory's first block. Returns undefined if they are malformed. */
export function rootIn(bytes: Buffer, hashes: readonly NameHash[], features: Features): Root | undefined {
  const { hash_version, info_length, indirect_levels, reserved, flags } = INDEX_INFO.fields;
  const hash = hashes[hash_version.get(bytes, INDEX_INFO_OFFSET)];
  const levels = indirect_levels.get(bytes, INDEX_INFO_OFFSET) + 1;
  const isWellFormed =
    info_length.get(bytes, INDEX_INFO_OFFSET) === INDEX_INFO.size && reserved.get(bytes, INDEX_INFO_OFFSET) === 0;
  const isKnown = levels <= mostLevels(features) && (flags.get(bytes, INDEX_INFO_OFFSET) & 1) === 0;
  return hash && isWellFormed && isKnown ? { hash, levels } : undefined;
}

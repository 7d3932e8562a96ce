// The fast path for directories. fast-path.ts explains the design.
//
// A directory is read whole into one reused buffer, and must start with "." and "..". If it is hashed, its index is
// walked first, to learn which blocks are leaves and which range of hashes belongs in each. Then the records of each
// block are followed from the first to the last, verifying the lengths, the names, the hashes and the checksum.
// Duplicate names are found with a hash table of offsets into the buffer, so no name becomes a string. At the first
// irregularity the whole directory is left to the general path.
//
// Each rule in directories/ and parts/directories/records.ts must be mirrored here. test/ext/fast-path.test.ts compares
// the two paths.
import { crcOfRange, crcOfWords } from "../../../base/crc32c";
import { MIB } from "../../../base/quantities";
import { endOf, type Span } from "../../../base/run-set";
import { ENTRY_TYPES, RECORD_HEADER, recordSize } from "../../../parts/directories/records";
import type { ValidListing } from "../../../seam/fast-path";
import { hashesInUse } from "../directories/hash-sign";
import type { NameHash } from "../directories/hashes";
import { IndexNode, rootIn } from "../directories/index-nodes";
import { ExtParts } from "../parts";
import { DIRECTORY_TAIL, DIRECTORY_TAIL_MARKER } from "../structs";
import type { ValidDirectory } from "./fast-inodes";

const { fields } = RECORD_HEADER;
const LENGTH = fields.record_length.offset;
const NAME_LENGTH = fields.name_length.offset;
const TYPE = fields.file_type.offset;
const NAME = RECORD_HEADER.size;
const SMALLEST_RECORD = recordSize(1);
const DIRECTORY_CODE = ENTRY_TYPES.indexOf("directory");
const [SLASH, PERIOD] = [0x2f, 0x2e];
const MAX_DIRECTORY_BYTES = 16 * MIB;
const ENTRIES_IN_A_BATCH = 65_536;
/** Limits the search in the table of names. A directory whose names were chosen to collide takes the general path. */
const MAX_PROBES = 256;
const [NODE, LEAF] = [1, 2];

/** Lists the directories that are valid, and returns undefined for any other. */
export class DirectoryFastPath {
  private readonly blockSize: number;
  private readonly seed: number | undefined;
  private readonly hasTypes: boolean;
  private readonly hashes: readonly NameHash[];
  private bytes = Buffer.alloc(0);
  private view = new DataView(this.bytes.buffer);
  /** Each listing is a view into these arrays, which many directories share. */
  private inodes = new Uint32Array(0);
  private types = new Uint8Array(0);
  private used = 0;
  /** A hash table with open addressing. It holds the offset of each name seen so far in the current directory. */
  private names = new Int32Array(0);
  private mask = 0;
  /** For the current directory: the seed of its checksums, and which of its blocks the index has reached. */
  private directorySeed = 0;
  private reached = new Uint8Array(0);

  constructor(private readonly fs: ExtParts) {
    const { geometry, seed, features } = fs.context;
    [this.blockSize, this.seed, this.hasTypes] = [geometry.blockSize, seed, features.has("filetype")];
    this.hashes = hashesInUse(fs.context, fs.hashes);
  }

  list({ number, generation, isHashed, spans, blocks }: ValidDirectory): ValidListing | undefined {
    if (!this.load(spans, blocks)) return undefined;
    const { view, blockSize } = this;
    this.directorySeed = crcOfWords(this.seed ?? 0, number, generation);
    const dotDot = view.getUint16(LENGTH, true);
    if (
      dotDot !== SMALLEST_RECORD ||
      !this.isDots(0, 1) ||
      !this.isDots(dotDot, 2) ||
      view.getUint32(0, true) !== number
    )
      return undefined;
    const afterDots = dotDot + view.getUint16(dotDot + LENGTH, true);
    if (afterDots < 2 * SMALLEST_RECORD || afterDots % 4 !== 0) return undefined;
    const start = this.used;
    const hashes = isHashed ? this.hashRanges(afterDots, blocks) : undefined;
    let isValid = !isHashed || hashes !== undefined;
    for (let block = 0; isValid && block < blocks; block++) {
      if (hashes && this.reached[block] !== LEAF) continue;
      isValid = this.takeBlock(
        block * blockSize,
        block === 0 ? afterDots : 0,
        hashes?.hash,
        hashes?.ranges[2 * block],
        hashes?.ranges[2 * block + 1],
      );
    }
    if (!isValid) return void (this.used = start);
    return {
      parent: view.getUint32(dotDot, true),
      inodes: this.inodes.subarray(start, this.used),
      types: this.types.subarray(start, this.used),
    };
  }

  /** Reads a directory, and makes room for as many entries as it could hold. */
  private load(spans: readonly Span[], blocks: number): boolean {
    const { blockSize } = this;
    const { disk } = this.fs.context;
    const size = blocks * blockSize;
    if (size > MAX_DIRECTORY_BYTES || spans.some((span) => endOf(span) * blockSize > disk.size)) return false;
    if (size > this.bytes.length) {
      this.bytes = Buffer.allocUnsafeSlow(2 * size);
      this.view = new DataView(this.bytes.buffer);
    }
    let at = 0;
    for (const { start, count } of spans)
      disk.read(this.bytes.subarray(at, (at += count * blockSize)), start * blockSize);
    const most = Math.floor(size / SMALLEST_RECORD);
    if (this.used + most > this.inodes.length) {
      this.inodes = new Uint32Array(most + ENTRIES_IN_A_BATCH);
      this.types = new Uint8Array(this.inodes.length);
      this.used = 0;
    }
    this.mask = 2 ** (32 - Math.clz32(most)) - 1;
    if (this.mask >= this.names.length) this.names = new Int32Array(this.mask + 1);
    this.names.fill(0, 0, this.mask + 1);
    return true;
  }

  private isDots(at: number, length: number): boolean {
    const { bytes } = this;
    const type = bytes[at + TYPE];
    return (
      this.view.getInt32(at, true) !== 0 &&
      bytes[at + NAME_LENGTH] === length &&
      (type === 0 || (type === DIRECTORY_CODE && this.hasTypes)) &&
      bytes[at + NAME] === PERIOD &&
      bytes[at + NAME + length - 1] === PERIOD &&
      bytes[at + NAME + length] === 0
    );
  }

  /** Walks the index, and returns each leaf's range of hashes as an inclusive start and an exclusive end. */
  private hashRanges(afterDots: number, blocks: number): { hash: NameHash; ranges: Float64Array } | undefined {
    const { blockSize, seed } = this;
    const root = afterDots === blockSize ? rootIn(this.bytes, this.hashes, this.fs.context.features) : undefined;
    if (!root) return undefined;
    const reached = (this.reached = new Uint8Array(blocks));
    const ranges = new Float64Array(2 * blocks);
    const walk = (block: number, level: number, from: number, to: number): boolean => {
      const base = block * blockSize;
      const node = new IndexNode(this.bytes.subarray(base, base + blockSize), block === 0, seed !== undefined);
      const isEmptyRecord =
        this.view.getInt32(base, true) === 0 && this.view.getUint16(base + LENGTH, true) === blockSize;
      if ((block > 0 && !isEmptyRecord) || node.fault() !== undefined) return false;
      if (seed !== undefined && node.storedChecksum !== node.checksum(this.directorySeed)) return false;
      for (let index = 0, { count } = node; index < count; index++) {
        const child = node.logicalAt(index);
        const least = index === 0 ? from : node.hashAt(index);
        const limit = index + 1 < count ? node.hashAt(index + 1) : to;
        if (child === 0 || reached[child] !== 0 || least < from || limit > to) return false;
        reached[child] = level < root.levels ? NODE : LEAF;
        ranges[2 * child] = least - (least % 2);
        ranges[2 * child + 1] = limit;
        if (level < root.levels && !walk(child, level + 1, least, limit)) return false;
      }
      return true;
    };
    return walk(0, 1, 0, 2 ** 32) && !reached.includes(0, 1) ? { hash: root.hash, ranges } : undefined;
  }

  /** Validates one block from `offset` on, and appends its entries to the listing. */
  private takeBlock(base: number, offset: number, hash: NameHash | undefined, least = 0, limit = 0): boolean {
    const { bytes, view, inodes, types } = this;
    const end = base + this.blockSize - (this.seed === undefined ? 0 : DIRECTORY_TAIL.size);
    if (this.seed !== undefined && !this.hasValidTail(base, end)) return false;
    let at = base + offset;
    while (at + SMALLEST_RECORD <= end) {
      const inode = view.getUint32(at, true);
      const length = view.getUint16(at + LENGTH, true);
      const nameEnd = at + NAME + bytes[at + NAME_LENGTH]!;
      if (length < SMALLEST_RECORD || length % 4 !== 0 || at + length > end || nameEnd > at + length) return false;
      if (inode !== 0) {
        const type = bytes[at + TYPE]!;
        if ((type !== 0 && !this.hasTypes) || !this.addName(at + NAME, nameEnd)) return false;
        const hashed = hash ? hash(bytes, at + NAME, nameEnd) : least;
        if (hash && (hashed < least || hashed >= limit)) return false;
        inodes[this.used] = inode;
        types[this.used++] = type;
      }
      at += length;
    }
    return at === end;
  }

  private hasValidTail(base: number, tail: number): boolean {
    const { view } = this;
    return (
      view.getInt32(tail, true) === 0 &&
      view.getUint16(tail + LENGTH, true) === DIRECTORY_TAIL.size &&
      view.getUint16(tail + NAME_LENGTH, true) === DIRECTORY_TAIL_MARKER &&
      view.getInt32(tail + NAME, true) === crcOfRange(this.directorySeed, view, base, tail)
    );
  }

  /** Returns false if the name is not allowed, or is a duplicate. */
  private addName(start: number, end: number): boolean {
    const { bytes, names, mask } = this;
    if (end === start || (end - start <= 2 && bytes[start] === PERIOD && bytes[end - 1] === PERIOD)) return false;
    let hash = 0;
    for (let at = start; at < end; at++) {
      const byte = bytes[at]!;
      if (byte === 0 || byte === SLASH) return false;
      hash = Math.imul(hash ^ byte, 0x01000193) ^ (hash >>> 15);
    }
    for (let slot = Math.imul(hash, 0x9e3779b1) >>> 8, probes = 0; probes < MAX_PROBES; slot++, probes++) {
      const other = names[slot & mask]!;
      if (other === 0) return (names[slot & mask] = start) > 0;
      if (this.isSameName(other, start, end)) return false;
    }
    return false;
  }

  private isSameName(other: number, start: number, end: number): boolean {
    const { bytes } = this;
    if (bytes[other - NAME + NAME_LENGTH] !== end - start) return false;
    let at = end - 1;
    while (at >= start && bytes[at] === bytes[other + at - start]) at--;
    return at < start;
  }
}

// The file format of a journal: a header, one record for each changed range, and a trailer with two checksums. An undo
// file has the same format. journaled-store.ts explains how a commit uses a journal.
import { CHUNK_BYTES, isZero } from "../base/buffers";
import { crc32, crc32OfZeros } from "../base/checksums";
import { refusal, unsupported } from "../base/errors";
import { KIB, smallestPassing, MIB } from "../base/quantities";
import { endOf, RunSet, type Span } from "../base/run-set";
import { finish, type Steps } from "../base/steps";
import { type Fields, type Integers, Struct, text, u32, u64 } from "../base/struct";
import type { Bytes } from "../base/text";
import { chunksOf, dataOf, type Device, type Readable, readBytes, viewAtSize } from "./device";
import { type Change, restoreBytes, setLength } from "./store";

const MAGIC = "INODEKIT JOURNAL" as Bytes;
/**
 * Version 2 is written only for a commit that changes the image's length, so that older releases can read all other
 * journals.
 */
const VERSIONS = { sameLength: 1, newLength: 2 };

const HEADER = new Struct("journal header", 32, {
  magic: text(0, 16),
  version: u32(16),
  coverage: u32(20),
  image_size: u64(24),
});

/** Follows the header in version 2. The header's `image_size` is the size after the commit. */
const OLD_LENGTH = new Struct("journal old length", 8, { old_size: u64(0) });

/** Each record is followed by the old bytes, which are omitted if they were all zeros, and then by the new bytes. */
const RECORD = new Struct("journal record", 16, { position: u64(0), length: u32(8), was_zero: u32(12) });

/** In every version, the last four bytes are the CRC-32 of all the bytes before them. */
const TRAILER = new Struct("journal trailer", 8, { fingerprint: u32(0), checksum: u32(4) });

/** How much of the image, outside the changes, the fingerprint covers. */
export const COVERAGE = { sampled: 0, whole: 1 } as const;

const SAMPLING = { wholeBelow: 2 * MIB, head: 256 * KIB, pieces: 64, pieceBytes: 4 * KIB };

function coveredSpans(size: number, coverage: number): Span[] {
  if (coverage === COVERAGE.whole || size <= SAMPLING.wholeBelow) return [{ start: 0, count: size }];
  const step = Math.floor((size - SAMPLING.head) / SAMPLING.pieces);
  const pieces = Array.from({ length: SAMPLING.pieces }, (_, index) => ({
    start: SAMPLING.head + index * step,
    count: SAMPLING.pieceBytes,
  }));
  return [{ start: 0, count: SAMPLING.head }, ...pieces];
}

/**
 * A checksum of the image in which the changed bytes count as zeros. It is the same before, during and after a commit.
 */
function* fingerprintOf(image: Readable, changed: RunSet, coverage: number): Steps<number> {
  const data = coverage === COVERAGE.whole ? dataOf(image) : undefined;
  let fingerprint = 0;
  for (const covered of coveredSpans(image.size, coverage)) {
    let reached = covered.start;
    for (const { start, count } of data?.within(covered.start, covered.count) ?? [covered]) {
      fingerprint = crc32OfZeros(start - reached, fingerprint);
      reached = start + count;
      for (const { bytes, position } of chunksOf(image, start, count)) {
        for (const span of changed.within(position, bytes.length))
          bytes.fill(0, span.start - position, endOf(span) - position);
        fingerprint = isZero(bytes) ? crc32OfZeros(bytes.length, fingerprint) : crc32(bytes, fingerprint);
        yield;
      }
    }
    fingerprint = crc32OfZeros(endOf(covered) - reached, fingerprint);
  }
  return fingerprint;
}

/** Classifies a file by its header: an undo file, a journal of any version, or neither. */
export function kindOfJournal(file: Readable): "journal" | "undo file" | undefined {
  const head = readBytes(file, 0, Math.min(file.size, HEADER.size));
  if (file.size >= HEADER.size && HEADER.fields.magic.text(head) === MAGIC) {
    const { version, coverage } = HEADER.read(head);
    return version === VERSIONS.sameLength && coverage === COVERAGE.whole ? "undo file" : "journal";
  }
  // The header is synced before anything is appended, so a file with a torn header is no longer than a header.
  const isTorn = head.subarray(0, MAGIC.length).every((byte, at) => byte === 0 || byte === MAGIC.charCodeAt(at));
  return isTorn && file.size <= HEADER.size ? "journal" : undefined;
}

interface JournalRecord extends Span {
  /** The position of the old bytes in the journal, or undefined if they were all zeros. */
  readonly before: number | undefined;
  readonly after: number;
}

/**
 * Identifies the image that a journal belongs to. The records and the fingerprint refer to that image truncated or
 * extended to `imageSize`.
 */
interface ImageIdentity {
  readonly oldSize: number;
  readonly imageSize: number;
  readonly coverage: number;
  readonly fingerprint: number;
}

/** Appends to a device through a buffer, keeping a checksum. */
class Appender {
  checksum = 0;
  size = 0;
  private pieces: Buffer[] = [];
  private written = 0;

  constructor(private readonly device: Device) {}

  /** Appends the bytes, and returns their position in the file. */
  add(bytes: Buffer): number {
    this.checksum = crc32(bytes, this.checksum);
    this.pieces.push(bytes);
    this.size += bytes.length;
    if (this.size - this.written >= CHUNK_BYTES) this.flush();
    return this.size - bytes.length;
  }

  flush(): void {
    this.device.write(Buffer.concat(this.pieces), this.written);
    this.pieces = [];
    this.written = this.size;
  }
}

function packed<F extends Fields>(struct: Struct<F>, values: Partial<Integers<F>>): Buffer {
  const bytes = Buffer.alloc(struct.size);
  struct.write(bytes, values);
  return bytes;
}

/** A set of changes to an image, each with its old and new bytes. It is either a commit's journal or an undo file. */
export class Journal {
  private constructor(
    private readonly file: Device,
    private readonly records: readonly JournalRecord[],
    private readonly identity: ImageIdentity,
    /** Changes that write zeros over zeros. They need no record, but the range may be a hole that must be allocated. */
    readonly unchangedZeros: readonly Span[] = [],
  ) {}

  /** Writes a journal of changes that `device` does not have yet. The caller syncs it. */
  static *write(
    file: Device,
    device: Readable,
    changes: Iterable<Change>,
    coverage: number,
    imageSize = device.size,
  ): Steps<Journal> {
    const [oldSize, image] = [device.size, viewAtSize(device, imageSize)];
    const version = oldSize === imageSize ? VERSIONS.sameLength : VERSIONS.newLength;
    const out = new Appender(file);
    const header = packed(HEADER, { version, coverage, image_size: imageSize });
    HEADER.fields.magic.setText(header, MAGIC);
    out.add(header);
    out.flush();
    // After this sync, the file can be recognised as a journal whenever the power is cut.
    file.sync();
    if (version === VERSIONS.newLength) out.add(packed(OLD_LENGTH, { old_size: oldSize }));
    const records: JournalRecord[] = [];
    const idleZeros = new RunSet();
    for (const { position, bytes } of changes) {
      yield;
      const old = readBytes(image, position, bytes.length);
      const wasZero = isZero(old);
      if (old.equals(bytes)) {
        if (wasZero) idleZeros.add(position, bytes.length);
        continue;
      }
      out.add(packed(RECORD, { position, length: bytes.length, was_zero: Number(wasZero) }));
      records.push({
        start: position,
        count: bytes.length,
        before: wasZero ? undefined : out.add(old),
        after: out.add(bytes),
      });
    }
    const fingerprint = yield* fingerprintOf(image, RunSet.of(records), coverage);
    out.add(packed(TRAILER, { fingerprint }).subarray(0, TRAILER.fields.checksum.offset));
    out.add(packed(TRAILER, { checksum: out.checksum }).subarray(TRAILER.fields.checksum.offset));
    out.flush();
    return new Journal(file, records, { oldSize, imageSize, coverage, fingerprint }, idleZeros.spans());
  }

  /** Returns undefined if the file is torn, or is not a journal. */
  static read(file: Device): Journal | undefined {
    const end = file.size - TRAILER.size;
    if (end < HEADER.size) return undefined;
    const headerBytes = readBytes(file, 0, HEADER.size);
    if (HEADER.fields.magic.text(headerBytes) !== MAGIC) return undefined;
    const { fingerprint, checksum } = TRAILER.read(readBytes(file, end, TRAILER.size));
    let actual = 0;
    for (const { bytes } of chunksOf(file, 0, end + TRAILER.fields.checksum.offset)) actual = crc32(bytes, actual);
    if (actual !== checksum) return undefined;
    const { version, coverage, image_size: imageSize } = HEADER.read(headerBytes);
    if (!Object.values(VERSIONS).includes(version))
      throw unsupported(`its journal has version ${version}; open it once with a newer inodekit`);
    const first = HEADER.size + (version === VERSIONS.newLength ? OLD_LENGTH.size : 0);
    if (first > end) return undefined;
    const oldSize =
      first > HEADER.size ? OLD_LENGTH.read(readBytes(file, HEADER.size, OLD_LENGTH.size)).old_size : imageSize;

    const records: JournalRecord[] = [];
    for (let at = first; at < end;) {
      if (at + RECORD.size > end) return undefined;
      const { position, length, was_zero: wasZero } = RECORD.read(readBytes(file, at, RECORD.size));
      const after = at + RECORD.size + (wasZero ? 0 : length);
      const earliest = records.length > 0 ? endOf(records.at(-1)!) : 0;
      if (after + length > end || position < earliest || position + length > imageSize) return undefined;
      records.push({ start: position, count: length, before: wasZero ? undefined : at + RECORD.size, after });
      at = after + length;
    }
    return new Journal(file, records, { oldSize, imageSize, coverage, fingerprint });
  }

  get isEmpty(): boolean {
    return this.records.length === 0;
  }

  /**
   * Whether `device` is the image that the journal was written for. With "wholly", every change must have been applied.
   * With "partly", each changed byte may have its old or its new value.
   */
  matches(device: Readable, applied: "wholly" | "partly"): boolean {
    const { oldSize, imageSize, coverage, fingerprint } = this.identity;
    // A power cut can leave a growing file at any length between the two. A truncated file cannot be rolled back.
    const [shortest, longest] = applied === "wholly" ? [imageSize, imageSize] : [oldSize, Math.max(oldSize, imageSize)];
    if (device.size < shortest || device.size > longest) return false;
    const image = viewAtSize(device, imageSize);
    const fits = (record: JournalRecord): boolean => {
      const now = readBytes(image, record.start, record.count);
      const after = this.bytesOf(record, "after");
      if (now.equals(after)) return true;
      const before = this.bytesOf(record, "before");
      return (
        applied === "partly" &&
        (now.equals(before) || now.every((byte, at) => byte === before[at] || byte === after[at]))
      );
    };
    return this.records.every(fits) && finish(fingerprintOf(image, RunSet.of(this.records), coverage)) === fingerprint;
  }

  /** Whether the commit shortened this image, and so took effect although its journal remains. */
  isCompleteIn(image: Readable): boolean {
    return this.identity.imageSize < this.identity.oldSize && this.matches(image, "wholly");
  }

  *changes(side: "before" | "after"): Iterable<Change> {
    const end = side === "before" ? this.identity.oldSize : this.identity.imageSize;
    for (const record of this.records) {
      if (record.start >= end) return;
      yield { position: record.start, bytes: this.bytesOf(record, side).subarray(0, end - record.start) };
    }
  }

  rollBack(image: Device): void {
    // Truncating comes first, as it frees space on a full host disk.
    setLength(image, this.identity.oldSize);
    restoreBytes(image, this.changes("before"));
    image.sync();
  }

  /** The image as `rollBack` would leave it, without writing to it. */
  viewBefore(image: Device): Device {
    const { records } = this;
    const size = this.identity.oldSize;
    const read = (target: Uint8Array, position: number): void => {
      image.read(target, position);
      let index = smallestPassing(0, records.length, (candidate) => endOf(records[candidate]!) > position);
      for (; (records[index]?.start ?? Infinity) < position + target.length; index++) {
        const shift = records[index]!.start - position;
        this.bytesOf(records[index]!, "before").copy(target, Math.max(shift, 0), Math.max(-shift, 0));
      }
    };
    const refuse = (): never => {
      throw refusal("EROFS", "the image is open read-only");
    };
    const close = (): void => {
      this.file.close();
      image.close();
    };
    const dataSpans = (): Span[] => dataOf(image).union(RunSet.of(records)).within(0, size);
    return { size, read, dataSpans, write: refuse, sync: refuse, close };
  }

  private bytesOf(record: JournalRecord, side: "before" | "after"): Buffer {
    const at = record[side];
    return at === undefined ? Buffer.alloc(record.count) : readBytes(this.file, at, record.count);
  }
}

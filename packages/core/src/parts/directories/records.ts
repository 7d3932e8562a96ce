import { sum } from "../../base/quantities";
import type { Statement } from "../../base/statement";
import { type PlacedStruct, Struct, text, u16, u32, u8 } from "../../base/struct";
import { type Bytes, bytesOf, DOT, DOT_DOT, quoted } from "../../base/text";
import type { Entry } from "../../seam/file-system";
import type { InodeType } from "../../seam/inode";
import type { Site } from "../../seam/site";
import { recordProblems } from "../../wording/findings/directories";

/** The inode type that each value of `file_type` means. */
export const ENTRY_TYPES: readonly InodeType[] = [
  "unknown",
  "file",
  "directory",
  "character-device",
  "block-device",
  "fifo",
  "socket",
  "symlink",
];

const HEADER = new Struct("directory record", 8, {
  inode: u32(0),
  record_length: u16(4),
  name_length: u8(6),
  file_type: u8(7, { values: ENTRY_TYPES }),
});
const FIELDS = HEADER.fields;
export const RECORD_HEADER = HEADER;

/** The length of a record that fills a 64 KiB block does not fit in 16 bits, so it is stored as this value. */
const LONGEST_LENGTH = 0xffff;

export function recordSize(nameBytes: number): number {
  return (HEADER.size + nameBytes + 3) & ~3;
}

/** Whether a record also stores its inode's type: always, only if the field is not 0, or never. */
export type EntryTypes = "required" | "optional" | "none";

type RecordFault = keyof typeof recordProblems;

export interface NewRecord {
  readonly name: Bytes;
  readonly inode: number;
  readonly type?: InodeType | undefined;
}

/**
 * One block of ext2-style directory records. Each record's length leads to the next record, so they form a chain from
 * byte 0 to `end`. A record whose inode number is 0 is unused.
 */
export class RecordBlock {
  constructor(
    readonly bytes: Buffer,
    private readonly end = bytes.length,
    private readonly types: EntryTypes = "required",
  ) {}

  /**
   * Appends the entries in use to `entries`. After an invalid record, it continues at the next record from which a
   * valid chain leads to the end.
   */
  list(entries: Entry[], onFault: (fault: Statement, site: Site) => void): void {
    for (let at = 0; at < this.end;) {
      const fault = this.faultAt(at);
      if (fault) onFault(this.describe(fault, at), this.lengthSite(at));
      const next = fault ? this.resume(at) : at + this.lengthAt(at);
      if (next - at >= HEADER.size && FIELDS.inode.get(this.bytes, at) !== 0 && this.usedAt(at) <= next - at) {
        entries.push(this.entryAt(at));
      }
      at = next;
    }
  }

  /** The first fault in the chain. The methods that search or change the block may be used only if there is none. */
  fault(): Statement | undefined {
    const at = this.firstInvalid(0);
    return at === undefined ? undefined : this.describe(this.faultAt(at)!, at);
  }

  find(name: Bytes): Entry | undefined {
    const at = this.offsetOf(name);
    return at === undefined ? undefined : this.entryAt(at);
  }

  /**
   * Measures the valid records at the start of the block. The last one starts at `last` and ends at `end`. The last
   * name in use ends at `lastUsed`, and the records in use need `used` bytes in total.
   */
  chain(): { last: number; end: number; lastUsed: number; used: number } {
    const chain = { last: 0, end: 0, lastUsed: 0, used: 0 };
    for (let at = 0; at < this.end && !this.faultAt(at); at = chain.end) {
      [chain.last, chain.end] = [at, at + this.lengthAt(at)];
      if (this.usedAt(at) > 0) chain.lastUsed = at + this.usedAt(at);
      chain.used += this.usedAt(at);
    }
    return chain;
  }

  /** Extends the record at `last` to the end of the block. */
  stretch(last: number): void {
    this.setLength(last, this.end - last);
  }

  /** Whether "." or ".." has no NUL after it. */
  hasUnterminatedDots(): boolean {
    return [DOT, DOT_DOT].some((name) => {
      const at = this.offsetOf(name);
      return at !== undefined && this.bytes[at + HEADER.size + name.length] !== 0;
    });
  }

  /** The size of the largest record that would fit. */
  room(from = 0): number {
    let largest = 0;
    for (let at = from; at < this.end; at += this.lengthAt(at)) {
      largest = Math.max(largest, this.lengthAt(at) - this.usedAt(at));
    }
    return largest;
  }

  /** The offset of the first record that has room for another record after it, or the end of the block if none has. */
  firstGap(from: number): number {
    let at = from;
    while (at < this.end && this.lengthAt(at) - this.usedAt(at) < recordSize(1)) at += this.lengthAt(at);
    return at;
  }

  /** Puts a record in the first gap that is large enough, and returns whether there was such a gap. */
  insert(record: NewRecord, from = 0): boolean {
    const needed = recordSize(record.name.length);
    for (let at = from, length = 0; at < this.end; at += length) {
      length = this.lengthAt(at);
      if (length < needed) continue;
      const used = this.usedAt(at);
      if (length - used < needed) continue;
      if (used > 0) this.setLength(at, used);
      this.put(at + used, length - used, record);
      return true;
    }
    return false;
  }

  /** Like `insert`, but moves the records together first if no single gap is large enough. */
  insertPacking(record: NewRecord): boolean {
    if (this.insert(record)) return true;
    const records: Entry[] = [];
    this.list(records, () => {});
    const fits = sum([...records, record], ({ name }) => recordSize(name.length)) <= this.end;
    if (fits) this.rewrite([...records, record]);
    return fits;
  }

  /** Removes a record, and adds its space to the previous record. */
  remove(name: Bytes): void {
    const target = this.offsetOf(name);
    if (target === undefined) return;
    const length = this.lengthAt(target);
    let previous = 0;
    while (previous + this.lengthAt(previous) < target) previous += this.lengthAt(previous);
    this.bytes.fill(0, target, target + this.usedAt(target));
    this.setLength(previous, target - previous + length);
  }

  retarget(name: Bytes, inode: number): void {
    const at = this.offsetOf(name);
    if (at !== undefined) FIELDS.inode.set(this.bytes, inode, at);
  }

  /** Whether any record refers to one of these inodes. */
  namesAny(inodes: ReadonlyMap<number, unknown>): boolean {
    for (let at = 0; at < this.end; at += this.lengthAt(at))
      if (inodes.has(FIELDS.inode.get(this.bytes, at))) return true;
    return false;
  }

  /** Replaces inode numbers, and changes nothing else. */
  renumber(moves: ReadonlyMap<number, number>): void {
    for (let at = 0; at < this.end; at += this.lengthAt(at)) {
      const moved = moves.get(FIELDS.inode.get(this.bytes, at));
      if (moved !== undefined) FIELDS.inode.set(this.bytes, moved, at);
    }
  }

  /** Replaces the block's contents with these records, leaving no gaps between them. They must fit. */
  rewrite(records: readonly NewRecord[]): void {
    this.bytes.fill(0, 0, this.end);
    this.setLength(0, this.end);
    let at = 0;
    records.forEach((record, index) => {
      const length = index === records.length - 1 ? this.end - at : recordSize(record.name.length);
      this.put(at, length, record);
      at += length;
    });
  }

  placements(): PlacedStruct[] {
    const placements: PlacedStruct[] = [];
    for (let at = 0; at + HEADER.size <= this.end; at = this.faultAt(at) ? this.resume(at) : at + this.lengthAt(at)) {
      const nameBytes = Math.min(FIELDS.name_length.get(this.bytes, at), this.end - at - HEADER.size);
      const name = text(HEADER.size, nameBytes);
      const struct = new Struct(HEADER.name, HEADER.size + nameBytes, { ...FIELDS, name });
      const unused = FIELDS.inode.get(this.bytes, at) === 0;
      placements.push({
        struct,
        offset: at,
        label: unused ? "record" : `record ${quoted(name.text(this.bytes, at))}`,
        unused,
      });
    }
    return placements;
  }

  private faultAt(at: number): RecordFault | undefined {
    if (at + HEADER.size > this.end) return "cutOff";
    const length = this.lengthAt(at);
    if (length < recordSize(1) || length % 4 !== 0) return "invalidLength";
    if (at + length > this.end) return "pastEnd";
    return this.usedAt(at) > length ? "nameTooLong" : undefined;
  }

  private describe(fault: RecordFault, at: number): Statement {
    return fault === "cutOff" ? recordProblems.cutOff(at) : recordProblems[fault](at, this.lengthAt(at));
  }

  /** The offset of the first invalid record in the chain that starts at `from`. */
  private firstInvalid(from: number): number | undefined {
    for (let at = from; at < this.end; at += this.lengthAt(at)) if (this.faultAt(at)) return at;
    return undefined;
  }

  /** The site's position is relative to the start of the block. */
  private lengthSite(at: number): Site {
    const most = this.end - at;
    const least = most < HEADER.size ? most : Math.min(most, Math.max(recordSize(1), this.usedAt(at)));
    return { struct: HEADER, position: at, field: "record_length", expected: { least, most } };
  }

  private resume(broken: number): number {
    for (let at = broken + HEADER.size; at + HEADER.size <= this.end; at += 4) {
      if (FIELDS.inode.get(this.bytes, at) !== 0 && this.firstInvalid(at) === undefined) return at;
    }
    return this.end;
  }

  private lengthAt(at: number): number {
    const length = FIELDS.record_length.get(this.bytes, at);
    return this.bytes.length > LONGEST_LENGTH && (length === LONGEST_LENGTH || length === 0) ? 0x10000 : length;
  }

  private setLength(at: number, length: number): void {
    FIELDS.record_length.set(this.bytes, Math.min(length, LONGEST_LENGTH), at);
  }

  private usedAt(at: number): number {
    return FIELDS.inode.get(this.bytes, at) === 0 ? 0 : recordSize(FIELDS.name_length.get(this.bytes, at));
  }

  private entryAt(at: number): Entry {
    const { bytes } = this;
    const start = at + HEADER.size;
    const code = FIELDS.file_type.get(bytes, at);
    const type = this.types === "none" ? undefined : ENTRY_TYPES[code];
    return {
      name: bytesOf(bytes, start, start + FIELDS.name_length.get(bytes, at)),
      inode: FIELDS.inode.get(bytes, at),
      type: code === 0 && this.types !== "required" ? undefined : (type ?? "unknown"),
    };
  }

  private offsetOf(name: Bytes): number | undefined {
    const { bytes } = this;
    for (let at = 0; at < this.end; at += this.lengthAt(at)) {
      if (FIELDS.name_length.get(bytes, at) !== name.length || FIELDS.inode.get(bytes, at) === 0) continue;
      let left = name.length;
      while (left > 0 && bytes[at + HEADER.size + left - 1] === name.charCodeAt(left - 1)) left--;
      if (left === 0) return at;
    }
    return undefined;
  }

  private put(at: number, length: number, { name, inode, type = "unknown" }: NewRecord): void {
    const { bytes } = this;
    FIELDS.inode.set(bytes, inode, at);
    this.setLength(at, length);
    FIELDS.name_length.set(bytes, name.length, at);
    FIELDS.file_type.set(bytes, this.types === "none" ? 0 : ENTRY_TYPES.indexOf(type), at);
    const padded = recordSize(name.length) - HEADER.size;
    for (let index = 0; index < padded; index++) {
      bytes[at + HEADER.size + index] = index < name.length ? name.charCodeAt(index) : 0;
    }
  }
}

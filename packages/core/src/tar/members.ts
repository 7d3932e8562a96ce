import { isZero } from "../base/buffers";
import { refusal } from "../base/errors";
import { MIB, roughSize, roundUp, sum } from "../base/quantities";
import { endOf, type Span, totalOf } from "../base/run-set";
import { type Bytes, bytesOf, bytesUntilNul, joinPath } from "../base/text";
import { dataOf, readBytes } from "../device/device";
import { isTarHeader, numberIn, TAR_BLOCK, TAR_HEADER } from "./header";
import { affectsMembers, parsePax, type PaxRecord } from "./pax";
import { type IncomingBytes, sizeUpTo } from "./spool";

/** Limits the extended headers of one member. No real name or list of attributes needs more. */
const MAX_HEADER_BYTES = 16 * MIB;
const MAX_GLOBAL_BYTES = 4096;
const MAX_PADDING_BYTES = MIB;
const MAX_DIGITS = 32;
const GNU_SPARSE = { first: 386, inHeader: 4, moreFlag: 482, inExtension: 21, extensionFlag: 504, entrySize: 24 };

export interface Member {
  readonly header: Buffer;
  readonly type: string;
  readonly path: Bytes;
  readonly link: Bytes;
  readonly pax: ReadonlyMap<string, string>;
  /** The position of the member's data in the archive. */
  readonly position: number;
  readonly size: number;
  /** For a sparse file, the ranges that hold data. The archive stores them one after another. */
  readonly spans: Span[] | undefined;
}

export function wholeNumberIn(value: number, what: string): number {
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw refusal("EINVAL", `it has a malformed ${what}`);
}

function spansFrom(numbers: readonly number[], size: number, stored: number): Span[] {
  const spans: Span[] = [];
  for (let index = 0; index + 1 < numbers.length; index += 2) {
    const span = {
      start: wholeNumberIn(numbers[index]!, "sparse map"),
      count: wholeNumberIn(numbers[index + 1]!, "sparse map"),
    };
    if (span.count > 0) spans.push(span);
  }
  const isOrdered = spans.every((span, index) => endOf(span) <= (spans[index + 1]?.start ?? size));
  wholeNumberIn(isOrdered ? stored - totalOf(spans) : -1, "sparse map");
  return spans;
}

/** Reads the members of a ustar, GNU or PAX archive in order, without their data. */
export class MemberReader {
  private position = 0;
  private readonly global = new Map<string, string>();

  /** `isKnownComplete` means that the caller verifies the archive in another way, so it may lack its end marker. */
  constructor(
    private readonly archive: IncomingBytes,
    private readonly isKnownComplete = false,
  ) {}

  /**
   * Returns the next member, or undefined at the end marker. An archive that has no end marker is reported as cut off.
   */
  next(): Member | undefined {
    if (this.isKnownComplete && !this.reaches(this.position + 1)) return undefined;
    const records: PaxRecord[] = [];
    for (let headerBytes = 0; ;) {
      const header = this.take(TAR_BLOCK);
      if (header[0] === 0 && isZero(header)) return records.length === 0 ? this.end() : this.cutOff();
      if (!isTarHeader(header))
        throw refusal("EINVAL", `the archive is damaged: there is no header at byte ${this.position - TAR_BLOCK}`);
      const type = TAR_HEADER.type.text(header);
      if (!["x", "X", "g", "L", "K"].includes(type)) return this.member(header, type, records);
      const size = numberIn(header, TAR_HEADER.size);
      if ((headerBytes += size) > MAX_HEADER_BYTES)
        throw refusal("EINVAL", `a member has over ${roughSize(MAX_HEADER_BYTES)} of headers, which is the limit`);
      const body = this.take(wholeNumberIn(size, "header size"));
      if (type === "g") this.addGlobal(parsePax(body));
      else if (type === "L" || type === "K")
        records.push([type === "L" ? "path" : "linkpath", bytesUntilNul(body, 0, size)]);
      else for (const record of parsePax(body)) records.push(record);
    }
  }

  /**
   * If the first data after the end marker is a header, returns its position. Joining archives with cat has this
   * effect.
   */
  headerPastEnd(): number | undefined {
    for (const { start, count } of dataOf(this.archive).within(this.position, MAX_PADDING_BYTES)) {
      const bytes = readBytes(this.archive, start, count);
      const at = isZero(bytes) ? -1 : bytes.findIndex((byte) => byte !== 0);
      if (at >= 0) return isTarHeader(bytes.subarray(at)) ? start + at : undefined;
    }
    return undefined;
  }

  /**
   * The end marker is two blocks of zeros, or one at the end of the file. A single such block between members is a lost
   * header.
   */
  private end(): undefined {
    const next = readBytes(
      this.archive,
      this.position,
      sizeUpTo(this.archive, this.position + TAR_BLOCK) - this.position,
    );
    if (isZero(next)) return undefined;
    throw refusal(
      "EINVAL",
      `the archive is damaged: there is a lone block of zeros at byte ${this.position - TAR_BLOCK}`,
    );
  }

  /** Global records are processed again for every member, so their total size is limited. */
  private addGlobal(records: readonly PaxRecord[]): void {
    for (const [key, value] of records) if (affectsMembers(key)) this.global.set(key, value);
    if (sum(this.global, ([key, value]) => key.length + value.length) > MAX_GLOBAL_BYTES)
      throw refusal(
        "EINVAL",
        `its global header has over ${MAX_GLOBAL_BYTES} bytes of records that apply to every member, which is the limit`,
      );
  }

  private member(header: Buffer, type: string, records: readonly PaxRecord[]): Member {
    const pax = records.length === 0 ? this.global : new Map([...this.global, ...records]);
    const prefix = TAR_HEADER.magic.text(header) === "ustar" ? TAR_HEADER.prefix.text(header) : "";
    const path = (pax.get("GNU.sparse.name") ||
      pax.get("path") ||
      joinPath(prefix, TAR_HEADER.name.text(header))) as Bytes;
    const link = (pax.get("linkpath") || TAR_HEADER.link.text(header)) as Bytes;
    const oldMap = type === "S" ? this.takeOldSparseMap(header) : undefined;
    // Links, devices and directories have no data, whatever their size says.
    const stored = /[1-6]/.test(type)
      ? 0
      : wholeNumberIn(Number(pax.get("size") || numberIn(header, TAR_HEADER.size)), "size");
    const end = this.position + stored;
    if (!this.reaches(end)) this.cutOff();
    const map = oldMap ?? this.takePaxSparseMap(pax, records, end);
    const fullSize = oldMap
      ? numberIn(header, TAR_HEADER.sparseSize)
      : Number(pax.get("GNU.sparse.realsize") ?? pax.get("GNU.sparse.size"));
    const size = map ? wholeNumberIn(fullSize, "size") : stored;
    const { position } = this;
    this.position = roundUp(end, TAR_BLOCK);
    return { header, type, path, link, pax, position, size, spans: map && spansFrom(map, size, end - position) };
  }

  private takeOldSparseMap(header: Buffer): number[] {
    const { first, inHeader, moreFlag, inExtension, extensionFlag, entrySize } = GNU_SPARSE;
    const numbersIn = (block: Buffer, start: number, entries: number): number[] =>
      Array.from({ length: 2 * entries }, (_, index) =>
        numberIn(block, { offset: start + (index * entrySize) / 2, size: entrySize / 2 }),
      );
    const numbers = numbersIn(header, first, inHeader);
    for (let hasMore = header[moreFlag]; hasMore;) {
      const block = this.take(TAR_BLOCK);
      numbers.push(...numbersIn(block, 0, inExtension));
      hasMore = block[extensionFlag];
    }
    return numbers;
  }

  /**
   * Versions of GNU tar store the sparse map in three ways: as many records, as one record, or as lines before the
   * data.
   */
  private takePaxSparseMap(
    pax: ReadonlyMap<string, string>,
    records: readonly PaxRecord[],
    end: number,
  ): number[] | undefined {
    if (pax.get("GNU.sparse.major") === "1") {
      const lines = [""];
      while (lines.length < 2 || lines.length < 2 + 2 * wholeNumberIn(Number(lines[0]), "sparse map")) {
        wholeNumberIn(Math.min(end - this.position - TAR_BLOCK, MAX_DIGITS - lines.at(-1)!.length), "sparse map");
        lines.push(...(lines.pop()! + bytesOf(this.take(TAR_BLOCK))).split("\n"));
      }
      return lines.slice(1, 1 + 2 * Number(lines[0])).map(Number);
    }
    if (!pax.has("GNU.sparse.size")) return undefined;
    const fromSeparateRecords = records
      .filter(([key]) => key === "GNU.sparse.offset" || key === "GNU.sparse.numbytes")
      .map(([, value]) => value);
    return (pax.get("GNU.sparse.map")?.split(",") ?? fromSeparateRecords).map(Number);
  }

  private take(length: number): Buffer {
    if (!this.reaches(this.position + length)) this.cutOff();
    const bytes = readBytes(this.archive, this.position, length);
    this.position += roundUp(length, TAR_BLOCK);
    return bytes;
  }

  private reaches(end: number): boolean {
    return sizeUpTo(this.archive, end) === end;
  }

  private cutOff(): never {
    throw refusal("EINVAL", `the archive is cut off after ${this.archive.size} bytes`);
  }
}

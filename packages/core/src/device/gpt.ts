// Reads a GUID partition table (GPT). The disk has two copies, each with a header and an array of entries.
import { isZero } from "../base/buffers";
import { crc32 } from "../base/checksums";
import { MIB } from "../base/quantities";
import type { Span } from "../base/run-set";
import { type Integers, opaque, Struct, text, u32, u64 } from "../base/struct";
import { type Readable, readIfPresent } from "./device";
import type { Partition, PartitionTable } from "./partition-table";

const SECTOR_SIZES = [512, 4096];
/** The largest array of entries that Linux reads. */
const MAX_TABLE_BYTES = 4 * MIB;

const GPT_HEADER = new Struct("GPT header", 92, {
  signature: text(0, 8),
  size: u32(12),
  checksum: u32(16),
  own_sector: u64(24),
  other_sector: u64(32),
  entries_at: u64(72),
  entries: u32(80),
  entry_size: u32(84),
  entries_checksum: u32(88),
});

const GPT_ENTRY = new Struct("GPT entry", 128, {
  type: opaque(0, 16),
  first: u64(32),
  last: u64(40),
  name: opaque(56, 72),
});

/** The first three groups of a GUID are stored little-endian. */
function guidText(bytes: Buffer): string {
  const group = (start: number, end: number): string =>
    (start < 8 ? Buffer.from(bytes.subarray(start, end).toReversed()) : bytes.subarray(start, end)).toString("hex");
  return [group(0, 4), group(4, 6), group(6, 8), group(8, 10), group(10, 16)].join("-");
}

type Header = Integers<typeof GPT_HEADER.fields> & { readonly isValid: boolean };

function headerAt(device: Readable, sector: number, sectorSize: number): Header | undefined {
  const bytes = readIfPresent(device, sector * sectorSize, sectorSize);
  if (!bytes || GPT_HEADER.fields.signature.text(bytes) !== "EFI PART") return undefined;
  const header = GPT_HEADER.read(bytes);
  GPT_HEADER.write(bytes, { checksum: 0 });
  const hasValidChecksum = header.size >= GPT_HEADER.size && crc32(bytes.subarray(0, header.size)) === header.checksum;
  return { ...header, isValid: hasValidChecksum && header.own_sector === sector };
}

/** Undefined if the header or its entries are damaged. */
function partitionsOf(device: Readable, header: Header | undefined, sectorSize: number): Partition[] | undefined {
  if (!header?.isValid || header.entry_size < GPT_ENTRY.size) return undefined;
  const length = header.entries * header.entry_size;
  const table = length <= MAX_TABLE_BYTES ? readIfPresent(device, header.entries_at * sectorSize, length) : undefined;
  if (!table || crc32(table) !== header.entries_checksum) return undefined;
  return Array.from({ length: header.entries }, (_, index) => index).flatMap((index) => {
    const entry = table.subarray(index * header.entry_size);
    const { first, last } = GPT_ENTRY.read(entry);
    const type = GPT_ENTRY.fields.type.slice(entry);
    if (isZero(type) || last < first) return [];
    const name = GPT_ENTRY.fields.name.slice(entry).toString("utf16le").split("\0")[0];
    return {
      number: index + 1,
      start: first * sectorSize,
      size: (last - first + 1) * sectorSize,
      type: guidText(type),
      name,
    };
  });
}

/**
 * The byte ranges of both copies of the table. The entries are usually next to their header, but they are elsewhere on
 * disks for boards that load firmware from the first sectors. So the usual position is assumed only for a copy whose
 * header is damaged.
 */
function tablesOf(device: Readable, header: Header, sectorSize: number): Span[] {
  const entrySectors = Math.ceil((header.entries * header.entry_size) / sectorSize);
  const sectors = (first: number, count: number): Span => ({ start: first * sectorSize, count: count * sectorSize });
  const copies = [header.own_sector, header.other_sector].flatMap((sector) => {
    const copy = headerAt(device, sector, sectorSize);
    const usual = sector === 1 ? 2 : sector - entrySectors;
    return [sectors(sector, 1), sectors(copy?.isValid ? copy.entries_at : usual, entrySectors)];
  });
  return [sectors(0, 2), ...copies];
}

/**
 * `lastProtected` is the last sector that the protective MBR covers. That was the disk's last sector when the table was
 * written.
 */
export function readGpt(device: Readable, lastProtected: number): Omit<PartitionTable, "unnumbered"> {
  const primaries = SECTOR_SIZES.map((sectorSize) => ({ sectorSize, header: headerAt(device, 1, sectorSize) }));
  for (const { sectorSize, header } of primaries) {
    const partitions = partitionsOf(device, header, sectorSize);
    if (partitions) return { scheme: "gpt", partitions, sectorSize, tables: tablesOf(device, header!, sectorSize) };
  }
  // A valid primary header names its backup. A backup in any other sector would belong to an earlier table.
  const valid = primaries.filter(({ header }) => header?.isValid);
  for (const { sectorSize, header } of valid.length > 0 ? valid : primaries) {
    const guesses = header?.isValid ? [] : [lastProtected, Math.floor(device.size / sectorSize) - 1];
    for (const sector of [...(header ? [header.other_sector] : []), ...guesses]) {
      const backup = headerAt(device, sector, sectorSize);
      const partitions = partitionsOf(device, backup, sectorSize);
      const warning = `its partition table is damaged, so the backup at sector ${sector} is used; gdisk can restore it`;
      if (partitions)
        return { scheme: "gpt", partitions, sectorSize, warning, tables: tablesOf(device, backup!, sectorSize) };
    }
  }
  return {
    scheme: "gpt",
    partitions: [],
    sectorSize: SECTOR_SIZES[0]!,
    tables: [{ start: 0, count: 2 * SECTOR_SIZES[0]! }],
  };
}

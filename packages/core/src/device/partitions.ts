import { isZero } from "../base/buffers";
import { crc32 } from "../base/checksums";
import { opaque, Struct, text, u16, u32, u64, u8 } from "../seam/struct";
import { type Readable, readBytes } from "./device";

export interface Partition {
  /** As Linux numbers them: logical partitions start at 5. */
  number: number;
  /** In bytes. */
  start: number;
  size: number;
  /** The MBR type in hexadecimal, or the GPT type's GUID. */
  type: string;
  name?: string;
}

export interface PartitionTable {
  scheme: "mbr" | "gpt";
  partitions: Partition[];
}

const SECTOR = 512;
const BOOT_SIGNATURE = { field: u16(510), value: 0xaa55 };
const MBR_ENTRIES = [446, 462, 478, 494];
const MBR_ENTRY = new Struct("MBR entry", 16, { status: u8(0), type: u8(4), first: u32(8), sectors: u32(12) });
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const PROTECTIVE_TYPE = 0xee;
const MOST_PARTITIONS = 1024;

const GPT_HEADER = new Struct("GPT header", 92, {
  signature: text(0, 8),
  size: u32(12),
  checksum: u32(16),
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

type MbrEntry = ReturnType<typeof MBR_ENTRY.read>;

function readIfPresent(device: Readable, position: number, length: number): Buffer | undefined {
  return position >= 0 && position + length <= device.size ? readBytes(device, position, length) : undefined;
}

/** Boot code also ends in the signature, so the entries must look like entries too. */
function mbrEntriesAt(device: Readable, sector: number): MbrEntry[] {
  const bytes = readIfPresent(device, sector * SECTOR, SECTOR);
  if (!bytes || BOOT_SIGNATURE.field.get(bytes) !== BOOT_SIGNATURE.value) return [];
  const entries = MBR_ENTRIES.map((base) => MBR_ENTRY.read(bytes, base));
  return entries.every(({ status }) => (status & 0x7f) === 0) ? entries : [];
}

function isExtended({ type }: MbrEntry): boolean {
  return EXTENDED_TYPES.includes(type);
}

function holdsData(entry: MbrEntry): boolean {
  return entry.type !== 0 && entry.first > 0 && entry.sectors > 0 && !isExtended(entry);
}

function mbrPartition(number: number, { type, first, sectors }: MbrEntry, origin = 0): Partition {
  return {
    number,
    start: (origin + first) * SECTOR,
    size: sectors * SECTOR,
    type: `0x${type.toString(16).padStart(2, "0")}`,
  };
}

/** Each link of the chain holds one partition, counted from itself, and the next link, counted from the chain's start. */
function logicalPartitions(device: Readable, extended: MbrEntry): Partition[] {
  const partitions: Partition[] = [];
  const seen = new Set<number>();
  for (let at: number | undefined = extended.first; at !== undefined && !seen.has(at) && seen.size < MOST_PARTITIONS;) {
    seen.add(at);
    const entries = mbrEntriesAt(device, at);
    for (const entry of entries.filter(holdsData)) partitions.push(mbrPartition(5 + partitions.length, entry, at));
    const next = entries.find(isExtended);
    at = next && extended.first + next.first;
  }
  return partitions;
}

/** The first three groups of a GUID are stored little-endian. */
function guidText(bytes: Buffer): string {
  const group = (start: number, end: number): string =>
    (start < 8 ? Buffer.from(bytes.subarray(start, end).toReversed()) : bytes.subarray(start, end)).toString("hex");
  return [group(0, 4), group(4, 6), group(6, 8), group(8, 10), group(10, 16)].join("-");
}

function gptAt(device: Readable, position: number, sectorSize: number): Partition[] | undefined {
  const bytes = readIfPresent(device, position, sectorSize);
  if (!bytes || GPT_HEADER.fields.signature.text(bytes) !== "EFI PART") return undefined;
  const header = GPT_HEADER.read(bytes);
  GPT_HEADER.write(bytes, { checksum: 0 });
  const isPlausible =
    header.entries <= MOST_PARTITIONS && header.entry_size >= GPT_ENTRY.size && header.entry_size <= sectorSize;
  if (!isPlausible || crc32(bytes.subarray(0, header.size)) !== header.checksum) return undefined;
  const table = readIfPresent(device, header.entries_at * sectorSize, header.entries * header.entry_size);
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

/** Undefined if the device has none. A GPT whose first copy is damaged is read from its backup. */
export function readPartitionTable(device: Readable): PartitionTable | undefined {
  const entries = mbrEntriesAt(device, 0);
  if (entries.some(({ type }) => type === PROTECTIVE_TYPE)) {
    for (const sectorSize of [SECTOR, 4096]) {
      const partitions = gptAt(device, sectorSize, sectorSize) ?? gptAt(device, device.size - sectorSize, sectorSize);
      if (partitions) return { scheme: "gpt", partitions };
    }
    return { scheme: "gpt", partitions: [] };
  }
  const extended = entries.find(isExtended);
  const partitions = [
    ...entries.flatMap((entry, index) => (holdsData(entry) ? [mbrPartition(index + 1, entry)] : [])),
    ...(extended ? logicalPartitions(device, extended) : []),
  ];
  return partitions.length > 0 ? { scheme: "mbr", partitions } : undefined;
}

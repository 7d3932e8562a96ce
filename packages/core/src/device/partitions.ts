// Reads a disk's partition table, and numbers the partitions as Linux does. This file handles MBR; gpt.ts handles GPT.
import type { Span } from "../base/run-set";
import { Struct, u16, u32, u8 } from "../base/struct";
import { type Readable, readIfPresent } from "./device";
import { readGpt } from "./gpt";
import type { Partition, PartitionTable } from "./partition-table";

const SECTOR = 512;
const BOOT_SIGNATURE = { field: u16(510), value: 0xaa55 };
const MBR_ENTRIES = [446, 462, 478, 494];
const MBR_ENTRY = new Struct("MBR entry", 16, { status: u8(0), type: u8(4), first: u32(8), sectors: u32(12) });
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const PROTECTIVE_TYPE = 0xee;
const MINIX_TYPE = 0x81;
const MAX_CHAINED_TABLES = 1024;

type MbrEntry = ReturnType<typeof MBR_ENTRY.read>;

function entriesAt(device: Readable, sector: number): MbrEntry[] {
  const bytes = readIfPresent(device, sector * SECTOR, SECTOR);
  if (!bytes || BOOT_SIGNATURE.field.get(bytes) !== BOOT_SIGNATURE.value) return [];
  return MBR_ENTRIES.map((base) => MBR_ENTRY.read(bytes, base));
}

/** A sector of boot code also ends with the boot signature, so the entries must be checked too. */
function hasValidStatus({ status }: MbrEntry): boolean {
  return (status & 0x7f) === 0;
}

function isExtended({ type, sectors }: MbrEntry): boolean {
  return sectors > 0 && EXTENDED_TYPES.includes(type);
}

/** Linux gives a number to every entry that has a size, even if its type is 0. */
function takesNumber(entry: MbrEntry): boolean {
  return entry.sectors > 0 && !isExtended(entry);
}

/** A partition that starts at the sector of its own table uses up a number, but is left out of the result. */
function partitionOf(number: number, { type, first, sectors }: MbrEntry, origin = 0): Partition[] {
  const hex = `0x${type.toString(16).padStart(2, "0")}`;
  return first === 0 ? [] : [{ number, start: (origin + first) * SECTOR, size: sectors * SECTOR, type: hex }];
}

/**
 * An extended partition holds a chain of tables. Each table lists partitions, whose positions are relative to that
 * table, and the next table, whose position is relative to the start of the extended partition.
 */
function logicalPartitions(device: Readable, chains: readonly MbrEntry[], seen: Set<number>): Partition[] {
  const partitions: Partition[] = [];
  let number = 5;
  for (const chain of chains) {
    let link: MbrEntry | undefined = chain;
    while (link && !seen.has(link.first) && seen.size < MAX_CHAINED_TABLES) {
      const { first: at, sectors: linkSectors } = link;
      seen.add(at);
      const entries = entriesAt(device, at);
      entries.forEach((entry, index) => {
        // Old programs left garbage in the last two entries.
        const end = entry.first + entry.sectors;
        const isCredible = index < 2 || (end <= linkSectors && at + end <= chain.first + chain.sectors);
        if (takesNumber(entry) && isCredible) partitions.push(...partitionOf(number++, entry, at));
      });
      const next = entries.find(isExtended);
      link = next && { ...next, first: chain.first + next.first };
    }
  }
  return partitions;
}

function spanOf({ first, sectors }: MbrEntry): Span {
  return { start: first * SECTOR, count: sectors * SECTOR };
}

function readMbr(device: Readable, entries: readonly MbrEntry[]): PartitionTable | undefined {
  const chains = entries.filter((entry) => isExtended(entry) && entry.first > 0 && entry.first * SECTOR < device.size);
  const links = new Set<number>();
  const partitions = [
    ...entries.flatMap((entry, index) => (takesNumber(entry) ? partitionOf(index + 1, entry) : [])),
    ...logicalPartitions(device, chains, links),
  ];
  const unnumbered = chains.map(spanOf);
  let number = Math.max(4, ...partitions.map((partition) => partition.number));
  // A MINIX partition may hold a table of subpartitions, which Linux numbers after all the others. Their positions are
  // relative to the start of the disk.
  for (const outer of entries.filter(({ type, first }) => type === MINIX_TYPE && first > 0)) {
    const end = outer.first + outer.sectors;
    for (const entry of entriesAt(device, outer.first)) {
      if (entry.sectors === 0 || entry.first <= outer.first || entry.first >= end) continue;
      const isNumbered = entry.type === MINIX_TYPE && entry.first + entry.sectors <= end;
      if (!isNumbered && !hasValidStatus(entry)) continue;
      links.add(outer.first);
      if (isNumbered) partitions.push(...partitionOf(++number, entry));
      else unnumbered.push(spanOf(entry));
    }
  }
  if (partitions.length + chains.length === 0) return undefined;
  const tables = [0, ...links].map((sector) => ({ start: sector * SECTOR, count: SECTOR }));
  return { scheme: "mbr", partitions, sectorSize: SECTOR, tables, unnumbered };
}

/** A hybrid disk has partitions in its protective MBR too. Linux ignores them, but firmware may boot from one. */
function withHybridMbr(gpt: ReturnType<typeof readGpt>, mbr: PartitionTable | undefined): PartitionTable {
  if (!mbr) return { ...gpt, unnumbered: [] };
  // Both tables count in the disk's sectors, whose size only the GPT shows.
  const scale = gpt.sectorSize / SECTOR;
  const scaled = ({ start, count }: Span): Span => ({ start: start * scale, count: count * scale });
  const ranges = [...mbr.partitions.map(({ start, size }) => ({ start, count: size })), ...mbr.unnumbered];
  return { ...gpt, tables: [...gpt.tables, ...mbr.tables.map(scaled)], unnumbered: ranges.map(scaled) };
}

/** Returns undefined if the device has no partition table. */
export function readPartitionTable(device: Readable): PartitionTable | undefined {
  const entries = entriesAt(device, 0);
  const protective = entries.find(({ type }) => type === PROTECTIVE_TYPE);
  const others = entries.filter(({ type }) => type !== PROTECTIVE_TYPE);
  const mbr = entries.every(hasValidStatus) ? readMbr(device, others) : undefined;
  const isGpt = protective && (entries.every(hasValidStatus) || protective.first === 1);
  return isGpt ? withHybridMbr(readGpt(device, protective.sectors), mbr) : mbr;
}

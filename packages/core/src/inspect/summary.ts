import type { Zone } from "../seam/file-system";
import type { Volume } from "../volume/volume";

export interface RegionSummary {
  name: string;
  start: number;
  count: number;
}

/** The geometry and usage of an image. */
export interface Summary {
  format: string;
  /** Of the file, which may be longer than the file system. */
  size: number;
  blockSize: number;
  blocks: number;
  freeBlocks: number;
  inodes: number;
  freeInodes: number;
  regions: RegionSummary[];
  /** Pools or groups, where the format has them. */
  zones: Zone[];
}

export function regionsOf({ fs }: Volume): RegionSummary[] {
  return fs
    .regions()
    .map(({ name, start, count }) => ({ name, start, count }))
    .toSorted((a, b) => a.start - b.start);
}

export function summarise(volume: Volume): Summary {
  const { fs, disk, format } = volume;
  return {
    format: format.name,
    size: disk.size,
    blockSize: disk.blockSize,
    blocks: fs.blockCount,
    freeBlocks: fs.blocks.freeCount(),
    inodes: fs.inodes.total,
    freeInodes: fs.inodes.freeCount(),
    regions: regionsOf(volume),
    zones: fs.zones?.() ?? [],
  };
}

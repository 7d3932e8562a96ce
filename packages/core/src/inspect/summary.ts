import { byStart, endOf } from "../base/run-set";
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
  /** The size of the image file, which may be larger than the file system. */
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

/** Returns the regions in block order. Adjacent regions that have the same name are shown as one. */
export function regionsOf({ fs }: Volume): RegionSummary[] {
  const regions: RegionSummary[] = [];
  for (const { name, start, count } of fs.regions().toSorted(byStart)) {
    const last = regions.at(-1);
    if (last?.name === name && endOf(last) === start) last.count += count;
    else regions.push({ name, start, count });
  }
  return regions;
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

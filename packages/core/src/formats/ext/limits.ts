import { GIB } from "../../base/quantities";
import { type FileType, MODE_TYPES } from "../../seam/inode";
import type { Limits } from "../../seam/limits";
import { blockMapShape } from "./content";
import type { Features } from "./features";
import { Geometry } from "./geometry";
import { EXTRA_BYTES, SMALL_INODE_BYTES } from "./structs";

export const NEW_INODE_BYTES = 256;
const MAX_LINKS = 65_000;

function maxFileSize(blockSize: number, features: Features, isOriginal: boolean): number {
  if (isOriginal) return 2 * GIB - 1;
  const mapped =
    (features.has("extent") ? 2 ** 32 - 1 : Math.min(2 ** 32 - 1, blockMapShape(blockSize).maxBlocks)) * blockSize;
  // Without huge_file, 32 bits count a file's sectors, those of its mapping included.
  return features.has("huge_file") ? mapped : Math.min(mapped, 2 ** 41 - 2 ** 32);
}

export function limitsFor(blockSize: number, features: Features, existing?: Geometry): Limits {
  const inodeSize = existing?.inodeSize ?? NEW_INODE_BYTES;
  const isOriginal = existing?.stored.rev_level === 0;
  return {
    maxNameBytes: 255,
    maxPathBytes: Infinity,
    maxFileSize: maxFileSize(blockSize, features, isOriginal),
    maxSymlinkBytes: Math.min(blockSize, 4096) - 1,
    maxEntries: Infinity,
    types: Object.keys(MODE_TYPES) as FileType[],
    maxLinks: MAX_LINKS,
    directoryLinksOverflow: features.has("dir_nlink"),
    dotEntries: true,
    holes: true,
    spareBlock: true,
    owners: true,
    times: { earliest: -(2 ** 31), latest: 2 ** 31 - 1 + (inodeSize > SMALL_INODE_BYTES ? 3 * 2 ** 32 : 0) },
    countsBlocks: true,
    maxAttributeBytes: isOriginal ? 0 : blockSize + inodeSize - SMALL_INODE_BYTES - EXTRA_BYTES,
    lostAndFound: true,
  };
}

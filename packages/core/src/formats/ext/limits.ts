import { GIB } from "../../base/quantities";
import { type FileType, MODE_TYPES } from "../../seam/inode";
import type { Limits } from "../../seam/limits";
import type { Features } from "./features";
import { blockMapShape } from "./mapping/content";
import { EXTRA_BYTES, MAX_LINKS, SMALL_INODE_BYTES } from "./structs";
import { allowNextBlock, BASIC_CONVENTIONS, EXACT_SIZES, UNIX_LINKS } from "../../parts/conventions";
import type { Conventions } from "../../seam/conventions";

export function maxFileSize(blockSize: number, features: Features, isOriginal: boolean): number {
  if (isOriginal) return 2 * GIB - 1;
  const shape = blockMapShape(blockSize);
  // Without huge_file, a file's sectors are counted in 32 bits. The kernel's limit leaves room for the indirect blocks
  // of a block map, but not for the blocks of an extent tree.
  const countable = features.has("huge_file") ? 2 ** 32 - 1 : Math.floor((2 ** 32 - 1) / (blockSize / 512));
  if (features.has("extent")) return countable * blockSize;
  const isAllCounted = features.has("huge_file") || shape.denseBlocksFor(shape.maxBlocks) <= countable;
  return (
    Math.min(shape.maxBlocks, isAllCounted ? countable : 2 * countable - shape.denseBlocksFor(countable)) * blockSize
  );
}

/** The bytes that a new inode has left for attributes. */
export function spareBytesIn(inodeSize: number): number {
  return Math.max(0, inodeSize - SMALL_INODE_BYTES - EXTRA_BYTES);
}

export function limitsFor(blockSize: number, features: Features, inodeSize: number, revision: number): Limits {
  const isOriginal = revision === 0;
  return {
    maxNameBytes: 255,
    maxPathBytes: Infinity,
    maxFileSize: maxFileSize(blockSize, features, isOriginal),
    maxSymlinkBytes: Math.min(blockSize, 4096) - 1,
    maxEntries: Infinity,
    types: Object.keys(MODE_TYPES) as FileType[],
    maxLinks: MAX_LINKS,
    dotEntries: true,
    holes: true,
    owners: true,
    times: { earliest: -(2 ** 31), latest: 2 ** 31 - 1 + (inodeSize > SMALL_INODE_BYTES ? 3 * 2 ** 32 : 0) },
    countsBlocks: true,
    accessTimes: true,
    maxAttributeBytes: isOriginal ? 0 : blockSize + spareBytesIn(inodeSize),
  };
}

export function conventionsFor(features: Features): Conventions {
  return {
    ...BASIC_CONVENTIONS,
    directoryLinks: { ...UNIX_LINKS, overflowsToOne: features.has("dir_nlink") },
    sizes: { ...EXACT_SIZES, blocksAllowed: allowNextBlock, clearsSpareBlock: true },
    sharesDataBlocks: features.has("shared_blocks"),
    mayLackFreeEnd: true,
    hasLostAndFound: true,
  };
}

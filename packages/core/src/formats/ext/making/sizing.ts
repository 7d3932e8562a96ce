// Estimates the blocks that files, directories and attributes need in a new ext file system. No estimate is too small.
import { sum } from "../../../base/quantities";
import { type Span, totalOf } from "../../../base/run-set";
import { PointerShape } from "../../../parts/mapping/pointer-shape";
import { recordBlocksFor } from "../../../parts/directories/record-directory";
import { recordSize } from "../../../parts/directories/records";
import type { Sizing } from "../../../seam/format";
import { toStored } from "../attributes/attribute-list";
import { divideAttributes } from "../attributes/attributes";
import { indexCapacity } from "../directories/index-nodes";
import type { Features } from "../features";
import { conventionsFor, limitsFor, spareBytesIn } from "../limits";
import { blockMapShape } from "../mapping/content";
import { extentsPerNode, MAX_EXTENT_BLOCKS, ROOT_EXTENTS } from "../mapping/extent-nodes";
import { BLOCK_AREA, DESCRIPTOR, DIRECTORY_TAIL } from "../structs";
import type { Design } from "./design";

/** Counts the extent blocks of a file that has this many extents, and was written in order from its start. */
export function extentTreeBlocks(extents: number, blockSize: number): number {
  // Each of the tree's own blocks may split an extent in two.
  const perBlock = extentsPerNode(blockSize) - 1;
  let total = 0;
  for (let level = extents; level > ROOT_EXTENTS; total += level) level = Math.ceil(level / perBlock);
  return total;
}

/**
 * Counts the data and mapping blocks of a file. An extent is also split where it meets a group's own structures. That
 * is not counted here, but by `spareBlocks` in layout.ts.
 */
export function contentBlocks(
  spans: readonly Span[],
  blockSize: number,
  features: Features,
  shape: PointerShape,
): number {
  if (!features.has("extent")) return shape.blocksFor(spans);
  const extents = sum(spans, (span) => Math.ceil(span.count / (MAX_EXTENT_BLOCKS / 2)));
  return totalOf(spans) + extentTreeBlocks(extents, blockSize);
}

/**
 * Estimates the blocks of a hashed directory. How full its leaves get depends on the hash, but a split never leaves a
 * leaf much less than half full.
 */
function hashedBlocks(names: readonly string[], usable: number, blockSize: number): number {
  const largest = names.reduce((most, name) => Math.max(most, recordSize(name.length)), 0);
  const leaves = Math.ceil(sum(names, (name) => recordSize(name.length)) / ((usable - largest) / 2));
  const hasNodes = leaves > indexCapacity(blockSize, true, true);
  return (
    1 + Math.max(2, leaves) + (hasNodes ? Math.ceil(leaves / Math.floor(indexCapacity(blockSize, false, true) / 2)) : 0)
  );
}

export function sizing({ blockSize, features, inodeSize, revision }: Design): Sizing {
  const shape = blockMapShape(blockSize);
  const usable = blockSize - (features.has("metadata_csum") ? DIRECTORY_TAIL.size : 0);
  const spareInInode = spareBytesIn(inodeSize);
  return {
    limits: limitsFor(blockSize, features, inodeSize, revision),
    conventions: conventionsFor(features),
    // In a larger file system, the descriptors would take too much of the first group. Avoiding that needs meta_bg.
    maxBlocks: Math.min(2 ** 32 - 1, (blockSize / DESCRIPTOR.size) * 4 * blockSize * 8 * blockSize),
    maxInodes: 2 ** 31,
    fileBlocks: ({ isSymlink, size, spans }) =>
      isSymlink && size < BLOCK_AREA.size ? 0 : contentBlocks(spans, blockSize, features, shape),
    attributeBlocks: (attributes) =>
      Number(divideAttributes(attributes.map(toStored), spareInInode, blockSize)?.inBlock.length !== 0),
    directoryBlocks(names) {
      const plain = recordBlocksFor(names, usable);
      const count = plain > 1 && features.has("dir_index") ? hashedBlocks(names, usable, blockSize) : plain;
      // A directory's blocks are allocated between those of its files, so each block may be a separate extent.
      return features.has("extent") ? count + extentTreeBlocks(count, blockSize) : shape.denseBlocksFor(count);
    },
  };
}

import { sum } from "../../../base/quantities";
import { type Span, totalOf } from "../../../base/run-set";
import { PointerShape } from "../../../parts/mapping/pointer-shape";
import { recordBlocksFor } from "../../../parts/directories/record-directory";
import { recordSize } from "../../../parts/directories/records";
import type { Sizing } from "../../../seam/format";
import { toStored } from "../attributes/attribute-list";
import { shareOut } from "../attributes/attributes";
import { indexCapacity } from "../directories/index-nodes";
import type { Features } from "../features";
import { conventionsFor, limitsFor, spareBytesIn } from "../limits";
import { blockMapShape } from "../mapping/content";
import { extentsPerNode, MAX_EXTENT_BLOCKS, ROOT_EXTENTS } from "../mapping/extent-nodes";
import { BLOCK_AREA, DESCRIPTOR, DIRECTORY_TAIL } from "../structs";
import type { Design } from "./design";

/** The mapping blocks of a file that has this many extents, if it grew from its start. */
export function extentTreeBlocks(extents: number, blockSize: number): number {
  // Each of the tree's own blocks may split an extent in two.
  const perBlock = extentsPerNode(blockSize) - 1;
  let total = 0;
  for (let level = extents; level > ROOT_EXTENTS; total += level) level = Math.ceil(level / perBlock);
  return total;
}

/** Data and mapping blocks. An extent is also cut where it meets a group's fixed blocks, which `spareBlocks` allows for. */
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

/** How full the leaves of an index get depends on the hash, but a split never leaves one much under half full. */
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
    // Past this, the descriptors would crowd the first group, which takes meta_bg to avoid.
    maxBlocks: Math.min(2 ** 32 - 1, (blockSize / DESCRIPTOR.size) * 4 * blockSize * 8 * blockSize),
    maxInodes: 2 ** 31,
    fileBlocks: ({ isSymlink, size, spans }) =>
      isSymlink && size < BLOCK_AREA.size ? 0 : contentBlocks(spans, blockSize, features, shape),
    attributeBlocks: (attributes) =>
      Number(shareOut(attributes.map(toStored), spareInInode, blockSize)?.inBlock.length !== 0),
    directoryBlocks(names) {
      const plain = recordBlocksFor(names, usable);
      const count = plain > 1 && features.has("dir_index") ? hashedBlocks(names, usable, blockSize) : plain;
      // A directory grows between its files, so each of its blocks may be an extent.
      return features.has("extent") ? count + extentTreeBlocks(count, blockSize) : shape.denseBlocksFor(count);
    },
  };
}

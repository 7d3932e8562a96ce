import { copyOf, isZero } from "../../base/buffers";
import { hasContent, type Inode } from "../../seam/inode";
import { inodeSeed } from "./checksums";
import { hasFlag } from "./context";
import { CheckedDirectory } from "./directories/checked-directory";
import { sealExtentBlock } from "./mapping/extent-nodes";
import { ExtParts } from "./parts";
import { ATTRIBUTE_HEADER, INODE } from "./structs";

/**
 * Recomputes every checksum with the seed of `fs`. `old` reads the same disk with the seed that the checksums have now.
 */
export function reseal(old: ExtParts, fs: ExtParts): void {
  const { disk, seed } = fs.context;
  const { descriptors, blockBitmaps, inodeBitmaps, numbers } = fs.groups;
  for (const group of numbers) {
    descriptors.adjust(group, "free_blocks_count", 0);
    for (const bitmaps of [blockBitmaps, inodeBitmaps]) if (!bitmaps.isUninitialised(group)) bitmaps.edit(group);
  }
  if (seed !== undefined) {
    old.inodes.scan((inode) => {
      // A new checksum would hide the damage to an inode that fails its old one.
      if (!old.inodes.codec.matchesChecksum(inode.number, inode.raw)) return;
      resealBlocksOf(old, fs, inode, seed);
      if (!isZero(inode.raw)) fs.inodes.write(inode);
      if (!disk.isOverMemoryBudget) return;
      fs.flush();
      disk.spill();
    });
    // The slots of deleted inodes have checksums too. A scan finds those that no longer match.
    fs.inodes.scan(() => {});
    for (const number of fs.inodes.badFreeSlots) fs.inodes.clear(number);
    fs.orphans.forget();
  }
  fs.flush();
}

function resealBlocksOf(old: ExtParts, fs: ExtParts, inode: Inode, seed: number): void {
  const { disk } = fs.context;
  const attributes = INODE.fields.file_acl.get(inode.raw);
  if (attributes > 0)
    fs.attributes.setReferences(attributes, ATTRIBUTE_HEADER.fields.refcount.get(disk.view(attributes)));
  if (!hasContent(inode.type)) return;
  const nodes: number[] = [];
  if (hasFlag(inode.raw, "extents"))
    old.content(inode).walk({ data() {}, mapping: ({ block }) => nodes.push(block) > 0 });
  for (const block of nodes) sealExtentBlock(disk.edit(block), inodeSeed(seed, inode.number, inode.raw));
  // The checksums are written at the flush, after the scan has reused its buffer, so the inode's bytes are copied.
  const directory = inode.type === "directory" && fs.storedDirectory({ ...inode, raw: copyOf(inode.raw) });
  if (directory instanceof CheckedDirectory) directory.reseal();
}

import { spansOf } from "../../../base/bitset";
import { RunSet } from "../../../base/run-set";
import type { Disk } from "../../../device/disk";
import { PointerTree } from "../../../parts/mapping/pointer-tree";
import { stopAtDamage } from "../../../seam/problem";
import { readBasics } from "../file-system";
import type { ExtGeometry } from "../groups/geometry";
import { Groups } from "../groups/groups";
import { blockMapShape } from "../mapping/content";
import { ExtParts } from "../parts";
import { RESERVED_INODES } from "../structs";

/** The file system before a resize. It is never written. It has passed a check, so its bitmaps are correct. */
export class Original extends ExtParts {
  readonly geometry: ExtGeometry;
  readonly freeBlocks: RunSet;
  /** The bad blocks, which inode 1 lists. They are defects of the medium, so they never move. */
  readonly badBlocks: RunSet;
  /** The blocks that all other inodes use. */
  readonly claimed: RunSet;

  constructor(disk: Disk) {
    const basics = readBasics(disk, stopAtDamage);
    super(basics, new Groups(basics));
    const { firstBlock, blockCount, blockSize } = (this.geometry = basics.geometry);
    const list = this.inodes.readSlot(RESERVED_INODES.badBlocks);
    this.badBlocks = RunSet.of(new PointerTree(this.context, list, blockMapShape(blockSize)).runs(0, Infinity));
    this.freeBlocks = RunSet.of(spansOf(this.groups.blockBitmaps.bits, false, firstBlock, blockCount));
    this.claimed = RunSet.of(this.freeBlocks.gapsWithin(0, blockCount))
      .without(this.groups.fixedBlocks())
      .without(this.badBlocks);
  }
}

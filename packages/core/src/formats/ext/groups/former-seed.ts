// Finds the seed that an image's checksums were computed with, when the superblock now implies a different one.
//
// Every checksum starts from a seed, which comes from the UUID or from a field of its own. If the seed is changed or
// damaged, every structure fails its checksum although nothing is wrong with it, and repair would then distrust them
// all. A CRC is linear, so the seed with which a failed 32-bit checksum would verify can be computed. That seed is
// accepted only if the root and another inode also verify with it.
import { copyOf, isZero, underlyingView } from "../../../base/buffers";
import { crcBackwards } from "../../../base/checksums";
import { catchingDamage } from "../../../base/errors";
import type { Disk } from "../../../device/disk";
import type { RecoveryStep } from "../../../seam/format";
import { ignoreDamage } from "../../../seam/problem";
import { superblockProblems } from "../../../wording/findings/ext-superblock";
import { superblockRepairs } from "../../../wording/repairs/ext";
import { chain } from "../checksums";
import type { Basics } from "../context";
import { readBasics } from "../file-system";
import { InodeChecksums } from "../inodes/inode-checksum";
import { ExtParts } from "../parts";
import { reseal } from "../reseal";
import { RESERVED_INODES } from "../structs";
import { Descriptors } from "./descriptors";
import { Groups } from "./groups";
import { bytesAt } from "./superblock-copies";

/** An inode's checksum covers its number and its generation before its own bytes. */
const INODE_PREFIX_BYTES = 8;
const INODES_TRIED = 16;

function formerSeed(basics: Basics, seed: number): number | undefined {
  const { disk, geometry } = basics;
  const { blockSize, inodeSize } = geometry;
  const descriptors = new Descriptors(basics);
  const slotOf = (number: number): Buffer =>
    bytesAt(disk, descriptors.get(0, "inode_table") * blockSize + (number - 1) * inodeSize, inodeSize);
  const differenceWith = (candidate: number, number: number): number => {
    const slot = slotOf(number);
    return new InodeChecksums(candidate, inodeSize).difference(number, underlyingView(slot), slot.byteOffset);
  };
  const { root } = RESERVED_INODES;
  if (differenceWith(seed, root) === 0) return undefined;

  // A small inode stores only half of its checksum, so the first block bitmap is tried as well.
  const bitmap = bytesAt(disk, descriptors.get(0, "block_bitmap") * blockSize, geometry.blocksPerGroup >> 3);
  const candidates = [
    crcBackwards("crc32c", differenceWith(seed, root), INODE_PREFIX_BYTES + inodeSize),
    crcBackwards("crc32c", descriptors.get(0, "block_bitmap_csum") ^ chain(seed, bitmap), bitmap.length),
  ].map((change) => (seed ^ change) >>> 0);
  const others = Array.from({ length: INODES_TRIED }, (_, index) => index + 1).filter(
    (number) => number !== root && !isZero(slotOf(number)),
  );
  return candidates.find(
    (candidate) =>
      differenceWith(candidate, root) === 0 && others.some((other) => differenceWith(candidate, other) === 0),
  );
}

/** If the checksums were computed with another seed, computes them again with the superblock's. */
export function adoptStoredSeed(disk: Disk): RecoveryStep | undefined {
  disk.begin();
  const isAdopted = catchingDamage(() => {
    const basics = readBasics(disk, ignoreDamage);
    const seed = basics.seed === undefined ? undefined : formerSeed(basics, basics.seed);
    if (seed === undefined) return false;
    const former = { ...basics, seed };
    const superblock = copyOf(basics.superblock.view());
    reseal(new ExtParts(former, new Groups(former)), new ExtParts(basics, new Groups(basics)));
    // Resealing also corrected the superblock's own checksum. That is undone, so that damage there is still found.
    basics.superblock.edit().set(superblock);
    return true;
  });
  if (!isAdopted) {
    disk.rollback();
    return undefined;
  }
  disk.commit();
  const message = superblockProblems.otherSeed();
  return {
    problem: { code: "checksum-wrong", message, site: { field: "uuid" }, isCorrectedInMemory: true },
    action: superblockRepairs.allChecksums(),
  };
}

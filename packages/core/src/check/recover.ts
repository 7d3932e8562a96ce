// Chooses between the stored superblock and a replacement that its format proposes.
//
// A format proposes a replacement after looking at a few blocks, and those blocks may be the damaged ones. A wrong
// superblock makes every other structure look wrong, so acting on a bad proposal would destroy the image. A proposal
// that is only inferred is therefore tested: the whole image is checked with each superblock, and the stored one is
// kept unless the replacement leaves fewer errors. A stored superblock whose checksum verifies is kept even then.
import { tolerating } from "../base/errors";
import { sum } from "../base/quantities";
import type { BetterSuperblock } from "../seam/format";
import { type Identified, openWithSuperblock, readOnly } from "../volume/identify";
import type { Volume } from "../volume/volume";
import { examine } from "./check";
import type { Fault } from "./fault-log";

/** The score of an image that opens, but has a feature that cannot be checked. */
const NOT_CHECKED = Number.MAX_SAFE_INTEGER;

/** The number of errors that a fault represents. One fault may cover many blocks or inodes. */
function errorCountOf({ warning, inode, blocks, others }: Fault): number {
  if (warning) return 0;
  if (inode !== undefined) return 1;
  return blocks ? sum(blocks, (span) => span.count) : (others?.length ?? 1);
}

/**
 * Counts the blocks, inodes and fields that are wrong when the image is read with this superblock. Returns Infinity if
 * it cannot be read.
 */
function errorsWith(image: Identified, superblock: BetterSuperblock | undefined): number {
  let volume: Volume | undefined;
  try {
    const found = tolerating(["ENOTSUP"], () =>
      examine(() => (volume = openWithSuperblock(readOnly(image), superblock))),
    );
    if (!found) return NOT_CHECKED;
    const faults = found.faults.filter((fault) => fault !== superblock?.step.problem);
    return found.survey ? sum(faults, errorCountOf) : Infinity;
  } finally {
    volume?.close();
  }
}

function chooseSuperblock(image: Identified): BetterSuperblock | undefined {
  const proposed = image.format.betterSuperblock?.(image.store.device);
  if (!proposed?.isInferred) return proposed;
  const asStored = errorsWith(image, undefined);
  if (asStored === Infinity) return proposed;
  if (asStored === 0) return undefined;
  const asProposed = errorsWith(image, proposed);
  if (proposed.ifStoredVerifies) return asProposed < asStored / 2 ? proposed.ifStoredVerifies : undefined;
  return asProposed < asStored ? proposed : undefined;
}

/**
 * Opens a volume after recovering it in memory, for example by replaying its journal. Throws a damage error if the
 * superblock is unusable.
 */
export function recoverVolume(image: Identified): Volume {
  return openWithSuperblock(image, chooseSuperblock(image));
}

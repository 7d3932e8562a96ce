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

/** One fault may stand for many blocks or inodes. */
function extentOf({ warning, inode, blocks, others }: Fault): number {
  if (warning) return 0;
  if (inode !== undefined) return 1;
  return blocks ? sum(blocks, (span) => span.count) : (others?.length ?? 1);
}

/** How many blocks, inodes and fields are wrong when the image is read in this way. Infinity if it cannot be read. */
function errorsWith(image: Identified, superblock: BetterSuperblock | undefined): number {
  let volume: Volume | undefined;
  try {
    const found = tolerating(["ENOTSUP"], () =>
      examine(() => (volume = openWithSuperblock(readOnly(image), superblock))),
    );
    if (!found) return NOT_CHECKED;
    const faults = found.faults.filter((fault) => fault !== superblock?.step.problem);
    return found.survey ? sum(faults, extentOf) : Infinity;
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

/** Does in memory what must come before reading, such as replaying a journal. Throws damage if the superblock is beyond use. */
export function recoverVolume(image: Identified): Volume {
  return openWithSuperblock(image, chooseSuperblock(image));
}

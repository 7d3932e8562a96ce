// How long is a file whose stored size is wrong, and how long is the target of a symlink?
import { endOf } from "../../base/run-set";
import { decide, type Decided } from "../../base/weigh";
import { bytesUsed } from "../../check/questions/blocks";
import { type Run } from "../../seam/file-system";
import { ANSWERS, CLUES, QUESTIONS } from "../../wording/evidence";
import type { Round } from "../round";

/**
 * The size of a file that ends with this run. Trailing zeros count as content, unless the data is text, or the size
 * without them differs from the old size in only one byte.
 */
export function sizeEndingWith(round: Round, last: Run | undefined, oldSize = 0): number {
  if (!last) return 0;
  const { disk } = round.volume;
  const whole = (last.logical + last.count) * disk.blockSize;
  const used = bytesUsed(round.volume.disk, endOf(last) - 1);
  const exact = whole - disk.blockSize + used;
  const isText = disk.view(endOf(last) - 1).indexOf(0) === used;
  const wrongBytes = [0, 1, 2, 3, 4, 5, 6].filter(
    (byte) => Math.floor(exact / 256 ** byte) % 256 !== Math.floor(oldSize / 256 ** byte) % 256,
  );
  return used > 0 && (isText || (oldSize > 0 && wrongBytes.length === 1)) ? exact : whole;
}

/**
 * The length of the symlink target at the start of `bytes`: either `size`, or the length up to the first NUL. It is 0
 * if neither is possible.
 */
export function weighTargetLength(bytes: Buffer, size: number): Decided<number> {
  const toNul = Math.max(0, bytes.indexOf(0));
  if (size === 0 || size >= bytes.length || (bytes.includes(0) && toNul <= size)) return { value: toNul };
  const beyond = bytes.subarray(size, toNul);
  const isFlippedBit = beyond.length === 1 && (beyond[0]! & (beyond[0]! - 1)) === 0;
  const isText = beyond.length > 0 && beyond.every((byte) => byte >= 0x20) && !isFlippedBit;
  const readings = [
    { value: size, evidence: [CLUES.sizeInInode(true)] },
    { value: toNul, evidence: [CLUES.endsWithNul(toNul > 0), CLUES.textContinues(isText)] },
  ];
  return decide(QUESTIONS.targetLength(), readings, ANSWERS.length);
}

// verification/: the check that a repair must pass before it is committed. losses.ts explains it.
import { tolerating } from "../../base/errors";
import { endOf } from "../../base/run-set";
import type { Statement } from "../../base/statement";
import type { Steps } from "../../base/steps";
import { printable } from "../../base/text";
import { examine } from "../../check/check";
import { Namer } from "../../check/describe";
import { readBytes } from "../../device/device";
import { type Identified, openWithSuperblock, readOnly } from "../../volume/identify";
import { isCutOff, type Volume } from "../../volume/volume";
import { FAILURES } from "../../wording/repairs/failures";
import { findLosses, type Loss } from "./losses";
import { Snapshot } from "./snapshot";

const MAX_LOSSES_LISTED = 20;

function describe(loss: Loss, label: string): Statement {
  switch (loss.kind) {
    case "removed":
      return FAILURES.wouldRemove(label);
    case "changed":
      return FAILURES.wouldChange(label, loss.property);
    case "name":
      return FAILURES.wouldRemoveName(label, loss.name);
    case "blocks":
      return FAILURES.wouldLoseBlocks(label, loss.blocks);
  }
}

function describeAll(losses: readonly Loss[], before: Snapshot): string[] {
  if (losses.length === 0) return [];
  const namer = new Namer(before.survey);
  const unlisted = losses.length - MAX_LOSSES_LISTED;
  return [
    ...losses.slice(0, MAX_LOSSES_LISTED).map((loss) => describe(loss, namer.labelOf(loss.inode))),
    ...(unlisted > 0 ? [FAILURES.wouldHarmMore(unlisted)] : []),
    FAILURES.wouldLoseData(),
  ].map(({ text }) => printable(text));
}

/**
 * Whether an inode number means the same slot in both snapshots. It tests the root and the last inode that both have.
 */
function haveSameNumbers({ fs: first }: Snapshot, { fs: second }: Snapshot): boolean {
  const last = Math.min(endOf(first.inodes.numbers), endOf(second.inodes.numbers)) - 1;
  return [first.root, last].every(
    (number) => first.inodes.locate(number)?.position === second.inodes.locate(number)?.position,
  );
}

/** If the superblock was replaced before the first check, the files that the stored one leads to are protected too. */
function* lossesByStoredSuperblock(image: Identified, before: Snapshot, after: Snapshot): Steps<string[]> {
  const { position, struct } = image.format.superblock;
  const [stored, used] = [image.store.device, before.disk].map((bytes) => readBytes(bytes, position, struct.size));
  if (stored!.equals(used!)) return [];
  let volume: Volume | undefined;
  try {
    const found = tolerating(["ENOTSUP"], () =>
      examine(() => (volume = openWithSuperblock(readOnly(image), undefined))),
    );
    if (!volume || !found?.survey || volume.disk.blockSize !== after.disk.blockSize) return [];
    if (isCutOff(found.survey.fs, volume.disk)) return [];
    const snapshot = new Snapshot(volume, found);
    const losses = yield* findLosses(
      { before: snapshot, after, written: after.disk.pendingBlocks() },
      haveSameNumbers(snapshot, after),
    );
    return describeAll(losses, snapshot);
  } finally {
    volume?.close();
  }
}

/**
 * Returns the reasons why a repair must be rolled back, one line for each file. If there are none, it may be committed.
 */
export function* objectionsTo(image: Identified, before: Snapshot, after: Snapshot): Steps<string[]> {
  const losses = yield* findLosses({ before, after, written: after.disk.pendingBlocks() });
  return losses.length > 0 ? describeAll(losses, before) : yield* lossesByStoredSuperblock(image, before, after);
}

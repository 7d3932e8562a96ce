// verification/: the check that a repair must pass before it is committed. losses.ts explains it.
import { tolerating } from "../../base/errors";
import { counted } from "../../base/quantities";
import { describeSpans, endOf } from "../../base/run-set";
import type { Steps } from "../../base/steps";
import { printable, quoted } from "../../base/text";
import { examine } from "../../check/check";
import { Namer } from "../../check/describe";
import { readBytes } from "../../device/device";
import { type Identified, openWithSuperblock, readOnly } from "../../volume/identify";
import { isCutOff, type Volume } from "../../volume/volume";
import { findLosses, type Loss } from "./losses";
import { Snapshot } from "./snapshot";

const MOST_LOSSES_LISTED = 20;

function describe(loss: Loss, label: string): string {
  switch (loss.kind) {
    case "removed":
      return `remove ${label}, which has no finding`;
    case "changed":
      return `change the ${loss.property} of ${label}, which has no finding`;
    case "name":
      return `remove the name ${quoted(loss.name)} of ${label}, which has no finding`;
    case "blocks":
      return `lose the data in ${describeSpans("block", loss.blocks)} of ${label}`;
  }
}

function describeAll(losses: readonly Loss[], before: Snapshot): string[] {
  if (losses.length === 0) return [];
  const namer = new Namer(before.survey);
  const unlisted = losses.length - MOST_LOSSES_LISTED;
  return [
    ...losses
      .slice(0, MOST_LOSSES_LISTED)
      .map((loss) => printable(`the repair would ${describe(loss, namer.labelOf(loss.inode))}`)),
    ...(unlisted > 0 ? [`the repair would harm ${counted(unlisted, "more file")}`] : []),
    "changed nothing, because the repair would lose data; fscp --salvage copies the files out",
  ];
}

/** Whether an inode number means the same slot in both, judged by the root and by the last inode that both have. */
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

/** Says why a repair must be rolled back, a line for each file. The list is empty if it may be committed. */
export function* objectionsTo(image: Identified, before: Snapshot, after: Snapshot): Steps<string[]> {
  const losses = yield* findLosses({ before, after, written: after.disk.pendingBlocks() });
  return losses.length > 0 ? describeAll(losses, before) : yield* lossesByStoredSuperblock(image, before, after);
}

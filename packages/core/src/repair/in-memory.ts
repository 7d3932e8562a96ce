// Runs the first phase of a repair in memory, so that `fscp --salvage` can read a damaged image without changing it.
import { catchingDamage, tolerating } from "../base/errors";
import { finish } from "../base/steps";
import { examine } from "../check/check";
import type { Entry } from "../seam/file-system";
import { ignoreDamage } from "../seam/problem";
import { isCutOff, Volume } from "../volume/volume";
import { textOfAction } from "./actions";
import { type LostBlocksFile, lostBlockFiles } from "./names/lost-and-found";
import type { Doubt } from "./round";
import { Rounds } from "./rounds";

/** What the evidence shows that an image holds, in addition to the files that its paths lead to. */
export interface Restoration {
  readonly remedies: readonly string[];
  readonly doubts: ReadonlyMap<number, Doubt>;
  readonly orphans: readonly number[];
  readonly lostBlockFiles: readonly LostBlocksFile[];
  /** Whether an entry is a second name for a directory that belongs elsewhere. */
  isSecondName(directory: number, entry: Entry): boolean;
}

/**
 * Makes a read-only volume show each file as a repair would leave it. The changes stay in memory until the volume is
 * closed. Returns undefined if the image cannot be checked.
 */
export function restoreInMemory(opened: Volume): Restoration | undefined {
  if (opened.disk.store.writable) return undefined;
  const first = tolerating(["ENOTSUP"], () => examine(() => opened));
  if (!first?.survey || isCutOff(first.survey.fs, opened.disk)) return undefined;
  if (first.faults.every(({ warning }) => warning))
    return { remedies: [], doubts: new Map(), orphans: [], lostBlockFiles: [], isSecondName: () => false };
  const volume = opened.openedWith({ report: ignoreDamage, purpose: "dry-run" });
  const rounds = new Rounds(volume);
  volume.begin();
  const round = catchingDamage(() => finish(rounds.restore(first)));
  if (round) volume.flushed();
  else volume.rollback();
  opened.reopen();
  return (
    round && {
      remedies: rounds.actions.map(textOfAction),
      doubts: rounds.history.doubts,
      orphans: round.survey.orphans,
      lostBlockFiles: lostBlockFiles(round),
      isSecondName: (directory, { inode }) =>
        round.survey.typeOf(inode) === "directory" && (round.survey.parentOf(inode) ?? directory) !== directory,
    }
  );
}

/**
 * Whether a truncated image may hold files that no path reaches. The evidence in such an image cannot be weighed, so
 * any fault other than the truncation counts as a sign of that.
 */
export function mayHideFiles(volume: Volume): boolean {
  if (!isCutOff(volume.fs, volume.disk)) return false;
  const found = tolerating(["ENOTSUP"], () => examine(() => volume));
  return !found?.survey || found.faults.filter(({ warning }) => !warning).length > 1;
}

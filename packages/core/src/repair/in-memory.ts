import { catchingDamage, tolerating } from "../base/errors";
import { finish } from "../base/steps";
import { examine } from "../check/check";
import type { Entry } from "../seam/file-system";
import { ignoreDamage } from "../seam/problem";
import { isCutOff, Volume } from "../volume/volume";
import { type StrayFile, strayFiles } from "./names/lost-and-found";
import type { Doubt } from "./round";
import { Rounds } from "./rounds";

/** What the evidence says that an image holds, beyond what its paths lead to. */
export interface Restoration {
  readonly remedies: readonly string[];
  readonly doubts: ReadonlyMap<number, Doubt>;
  readonly orphans: readonly number[];
  readonly strays: readonly StrayFile[];
  /** Whether an entry is a second name for a directory that belongs elsewhere. */
  isSecondName(directory: number, entry: Entry): boolean;
}

/**
 * Has a read-only volume show each file as a repair would leave it. The changes stay in memory until it is closed.
 * Undefined if the image cannot be checked.
 */
export function restoreInMemory(opened: Volume): Restoration | undefined {
  if (opened.disk.store.writable) return undefined;
  const first = tolerating(["ENOTSUP"], () => examine(() => opened));
  if (!first?.survey || isCutOff(first.survey.fs, opened.disk)) return undefined;
  if (first.faults.every(({ warning }) => warning))
    return { remedies: [], doubts: new Map(), orphans: [], strays: [], isSecondName: () => false };
  const volume = opened.openedWith({ report: ignoreDamage, purpose: "rehearsal" });
  const rounds = new Rounds(volume);
  volume.begin();
  const round = catchingDamage(() => finish(rounds.restore(first)));
  if (round) volume.settled();
  else volume.rollback();
  opened.reopen();
  return (
    round && {
      remedies: rounds.remedies,
      doubts: rounds.history.doubts,
      orphans: round.survey.orphans,
      strays: strayFiles(round),
      isSecondName: (directory, { inode }) =>
        round.survey.typeOf(inode) === "directory" && (round.survey.parentOf(inode) ?? directory) !== directory,
    }
  );
}

/** The evidence in a cut-off image cannot be weighed, so any other fault in it may stand for files that no path reaches. */
export function mayHideFiles(volume: Volume): boolean {
  if (!isCutOff(volume.fs, volume.disk)) return false;
  const found = tolerating(["ENOTSUP"], () => examine(() => volume));
  return !found?.survey || found.faults.filter(({ warning }) => !warning).length > 1;
}

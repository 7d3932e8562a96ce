import { refusal, tolerating } from "../base/errors";
import { counted } from "../base/quantities";
import type { Steps } from "../base/steps";
import { isDots, LOST_AND_FOUND } from "../base/text";
import type { Time } from "../base/time";
import { examine } from "../check/check";
import { requireSound } from "../check/guard";
import { type Identified, openWithSuperblock, readOnly } from "../volume/identify";
import { freshMetadata } from "../volume/metadata";
import { create, lookup } from "../volume/namespace";
import { Volume } from "../volume/volume";
import { fillDirectory } from "./names/directories";
import { objectionsTo } from "./verification";
import { Snapshot } from "./verification/snapshot";

/** Writes a directory anew, and keeps that only if it then takes fewer blocks, or was a long one with no index. */
function compact(volume: Volume, number: number, parent: number): boolean {
  const { fs, disk } = volume;
  const { inode, directory } = volume.directory(number);
  const { size } = inode;
  if (size <= disk.blockSize || volume.changeFault(inode)) return false;
  const lackedIndex = directory.lacksIndex === true;
  const entries = directory.entries().filter(({ name }) => !isDots(name));
  let isBetter = false;
  volume.begin();
  try {
    fs.content(inode).truncate(0);
    inode.size = 0;
    isBetter =
      tolerating(["ENOSPC"], () => {
        fillDirectory(volume, inode, parent, entries);
        volume.forget(number);
        volume.save(inode);
        return lackedIndex || inode.size < size;
      }) === true;
  } finally {
    if (isBetter) volume.commit();
    else volume.rollback();
  }
  return isBetter;
}

/** Rewriting directories must pass the same verification as a repair. */
function* requireNoLoss(image: Identified, volume: Volume): Steps {
  const original = openWithSuperblock(readOnly(image), undefined);
  try {
    const [before, after] = [original, volume.settled()].map(
      (each) =>
        new Snapshot(
          each,
          examine(() => each),
        ),
    );
    const objections = yield* objectionsTo(image, before!, after!);
    if (objections.length > 0) throw refusal("EIO", `left the directories as they were, because ${objections[0]}`);
  } finally {
    original.close();
  }
}

export interface Tidying {
  readonly optimise?: boolean | undefined;
  readonly checkedAt?: Time | undefined;
}

/** For an image that is clean. It says what it changed of the directories. */
export function* tidy(image: Identified, { optimise, checkedAt }: Tidying): Steps<string[]> {
  const volume = openWithSuperblock(image, undefined).openedWith({ now: checkedAt });
  const { fs } = volume;
  if (fs.unsupported?.writing && !optimise) return [];
  const survey = optimise ? requireSound(volume, "optimise") : undefined;
  const directories: number[] = [];
  // lost+found is large on purpose.
  const spared = lookup(volume, { parent: fs.root, name: LOST_AND_FOUND })?.number;
  survey?.forEachIn(survey.usage.directories, (number) => number !== spared && directories.push(number));
  return yield* volume.transactSteps(function* () {
    let changed = 0;
    for (const number of directories) {
      if (compact(volume, number, survey!.parentOf(number) ?? number)) changed++;
      volume.relieve();
      yield;
    }
    if (changed > 0) yield* requireNoLoss(image, volume);
    const done = changed === 0 ? [] : [`compact or index ${counted(changed, "directory", "directories")}`];
    if (!checkedAt) return done;
    volume.fs.repairing?.markChecked?.(checkedAt);
    if (spared !== undefined || !volume.conventions.hasLostAndFound || volume.entriesFault(fs.root)) return done;
    const metadata = { ...freshMetadata(volume, "directory", 0o700), uid: 0, gid: 0 };
    const made = tolerating(["ENOSPC"], () =>
      volume.transact(() => create(volume, { parent: fs.root, name: LOST_AND_FOUND }, { type: "directory", metadata })),
    );
    return made ? [...done, `make /${LOST_AND_FOUND}`] : done;
  });
}

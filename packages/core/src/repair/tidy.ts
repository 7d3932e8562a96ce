// Optional work on a clean image: optimising its directories, recording the time of the check, and creating lost+found.
import { refusal, tolerating } from "../base/errors";
import type { Steps } from "../base/steps";
import { isDots, LOST_AND_FOUND } from "../base/text";
import type { Time } from "../base/time";
import { examine } from "../check/check";
import { requireConsistent } from "../check/guard";
import { type Identified, openWithSuperblock, readOnly } from "../volume/identify";
import { defaultMetadata } from "../volume/metadata";
import { create, lookup } from "../volume/namespace";
import { Volume } from "../volume/volume";
import { FAILURES } from "../wording/repairs/failures";
import { type Action, action } from "./actions";
import { fillDirectory } from "./names/directories";
import { objectionsTo } from "./verification";
import { Snapshot } from "./verification/snapshot";

/** Rebuilds a directory. The result is kept only if it is smaller, or if the directory was large and had no index. */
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
    const [before, after] = [original, volume.flushed()].map(
      (each) =>
        new Snapshot(
          each,
          examine(() => each),
        ),
    );
    const objections = yield* objectionsTo(image, before!, after!);
    if (objections.length > 0) throw refusal("EIO", FAILURES.notOptimised(objections[0]!).text);
  } finally {
    original.close();
  }
}

export interface Tidying {
  readonly optimise?: boolean | undefined;
  readonly checkedAt?: Time | undefined;
}

/** The image must be clean. Returns the changes that were made to directories. */
export function* tidy(image: Identified, { optimise, checkedAt }: Tidying): Steps<Action[]> {
  const volume = openWithSuperblock(image, undefined).openedWith({ now: checkedAt });
  const { fs } = volume;
  if (fs.unsupported?.writing && !optimise) return [];
  const survey = optimise ? requireConsistent(volume, "optimise") : undefined;
  const directories: number[] = [];
  // lost+found is not compacted, because mkfs makes it large on purpose.
  const lostAndFound = lookup(volume, { parent: fs.root, name: LOST_AND_FOUND })?.number;
  survey?.forEachIn(survey.usage.directories, (number) => number !== lostAndFound && directories.push(number));
  return yield* volume.transactSteps(function* () {
    let changed = 0;
    for (const number of directories) {
      if (compact(volume, number, survey!.parentOf(number) ?? number)) changed++;
      volume.limitMemory();
      yield;
    }
    if (changed > 0) yield* requireNoLoss(image, volume);
    const done = changed === 0 ? [] : [action("optimisedDirectories", changed)];
    if (!checkedAt) return done;
    volume.fs.repairing?.markChecked?.(checkedAt);
    if (lostAndFound !== undefined || !volume.conventions.hasLostAndFound || volume.entriesFault(fs.root)) return done;
    const metadata = { ...defaultMetadata(volume, "directory", 0o700), uid: 0, gid: 0 };
    const made = tolerating(["ENOSPC"], () =>
      volume.transact(() => create(volume, { parent: fs.root, name: LOST_AND_FOUND }, { type: "directory", metadata })),
    );
    return made ? [...done, action("createdLostAndFound")] : done;
  });
}

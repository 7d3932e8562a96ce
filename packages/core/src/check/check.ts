// check/: the checker, which finds the faults in a file system, and the guard that runs it before every change.
//
// A file system stores most facts twice. A block is in use because an inode points at it, and also because the bitmap
// says so. An inode has a link count, and also a number of entries that refer to it. The checker works out each fact
// from the inodes and directories, and compares the result with the stored copy. It never writes to the image.
//
// The work is done in five passes. They share one `Survey`, and each pass uses what the earlier ones collected:
//
//   1. pass-inodes.ts      checks each inode, and collects the inodes and blocks that are in use.
//   2. pass-sharing.ts     finds the owners of any blocks that pass 1 saw more than once.
//   3. pass-tree.ts        checks each directory entry, and counts the links to each inode.
//   4. pass-links.ts       reports unreachable inodes, and compares the link counts.
//   5. pass-allocation.ts  compares the bitmaps with what is really in use.
//
// The format then checks its own structures, such as its free counts, in `Checking.audit`. The passes use only the
// interfaces in seam/, so they are the same for every format. A format's decoders report the problems that they find
// while a pass is reading, and these go into the same `FaultLog`.
//
// The result is a list of faults, which refer to inodes by number. Repair works from these. For the user, report.ts
// turns each fault into a finding by adding its paths, the location of the wrong bytes and its probable cause. That
// work is done afterwards and only for the faults, so that checking a clean image is cheap.
import { catchingDamage, unsupported } from "../base/errors";
import { endOf } from "../base/run-set";
import type { ProgressCallback } from "../base/steps";
import { fixedTime, wallTime } from "../base/time";
import { siteOfError } from "../seam/site";
import { isCutOff, lacksOnlyFreeBlocks, openFileSystem, type Volume } from "../volume/volume";
import { generalProblems } from "../wording/findings/general";
import { type Fault, FaultLog } from "./fault-log";
import { surveyAllocation } from "./pass-allocation";
import { surveyInodes } from "./pass-inodes";
import { surveyLinks } from "./pass-links";
import { surveySharing } from "./pass-sharing";
import { surveyTree } from "./pass-tree";
import { Survey } from "./survey";

export interface Examination {
  readonly faults: readonly Fault[];
  /** Undefined if the passes could not run. The last element of `faults` is then the fault that stopped them. */
  readonly survey: Survey | undefined;
}

const PASSES = [surveyInodes, surveySharing, surveyTree, surveyLinks, surveyAllocation];

/**
 * Runs all the passes. The volume is opened here, so that an unusable superblock is reported like any other fault.
 * Turning off `usesFastPath` changes only the speed.
 */
export function examine(open: () => Volume, tick?: ProgressCallback, usesFastPath = true): Examination {
  const log = new FaultLog();
  const survey = catchingDamage(
    () => {
      const volume = open();
      for (const { problem, isUnfinished } of volume.recovery) {
        if (isUnfinished) throw unsupported(problem.message.text);
        log.report(problem);
      }
      const { disk, format } = volume;
      const fs = openFileSystem(volume, log.report);
      const isReadable = (): boolean =>
        lacksOnlyFreeBlocks(fs, disk) && fs.regions().every((region) => endOf(region) * disk.blockSize <= disk.size);
      if (isCutOff(fs, disk) && !isReadable()) return undefined;
      if (fs.unsupported?.checking) throw unsupported(fs.unsupported.checking);
      const found = new Survey(
        fs,
        disk,
        { formatName: format.name, blockSize: disk.blockSize, limits: fs.limits, conventions: fs.conventions },
        log,
        usesFastPath ? fs.checking?.fastPath?.() : undefined,
      );
      const total = PASSES.length * found.foundLinks.length;
      PASSES.forEach((pass, index) => {
        found.noteProgress = (inodes) =>
          (tick ?? volume.tick)?.({ task: "check", done: index * found.foundLinks.length + inodes, total });
        found.noteProgress(0);
        pass(found);
      });
      found.noteProgress(found.foundLinks.length);
      fs.checking?.audit?.(found.usage, fixedTime() ?? wallTime());
      return found;
    },
    (problem, error) =>
      log.report({
        code: "superblock-invalid",
        message: generalProblems.quotedDamage(problem),
        site: siteOfError(error),
      }),
  );
  return { faults: [...log.faults], survey };
}

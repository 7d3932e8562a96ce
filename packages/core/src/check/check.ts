// check/: the five passes that find faults, their wording, and the check that guards every change.
import { textOf } from "../base/statement";
import { catchingDamage, unsupported } from "../base/errors";
import { endOf } from "../base/run-set";
import type { Tick } from "../base/steps";
import { fixedTime, wallTime } from "../base/time";
import { siteOfError } from "../seam/site";
import { isCutOff, lacksOnlyFreeBlocks, openFileSystem, type Volume } from "../volume/volume";
import { type Fault, FaultLog } from "./fault-log";
import { surveyAllocation } from "./pass-allocation";
import { surveyInodes } from "./pass-inodes";
import { surveyLinks } from "./pass-links";
import { surveySharing } from "./pass-sharing";
import { surveyTree } from "./pass-tree";
import { Survey } from "./survey";

export interface Examination {
  readonly faults: readonly Fault[];
  /** Undefined if a fault was so basic that the passes could not run; it is then the last of the faults. */
  readonly survey: Survey | undefined;
}

const PASSES = [surveyInodes, surveySharing, surveyTree, surveyLinks, surveyAllocation];

/** Runs every pass. `open` is called here so that a superblock beyond use is a fault like any other. Sifting changes only the speed. */
export function examine(open: () => Volume, tick?: Tick, sifts = true): Examination {
  const log = new FaultLog();
  const survey = catchingDamage(
    () => {
      const volume = open();
      for (const { problem, isUnfinished } of volume.recovery) {
        if (isUnfinished) throw unsupported(textOf(problem.message));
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
        sifts ? fs.checking?.fastPath?.() : undefined,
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
    (message, error) => log.report({ code: "superblock-invalid", message, site: siteOfError(error) }),
  );
  return { faults: [...log.faults], survey };
}

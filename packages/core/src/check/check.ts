// check/: the five passes that find faults, their wording, and the check that guards every change.
import { countOf } from "../base/bitset";
import { concerning, despiteDamage, unsupported } from "../base/errors";
import type { Tick } from "../base/steps";
import { fixedTime, wallTime } from "../base/time";
import { type Access, identify, type ImageSource, recoverVolume } from "../volume/identify";
import { isCutOff, openFileSystem, type Volume } from "../volume/volume";
import { findingsOf } from "./describe";
import { type Fault, FaultLog } from "./fault-log";
import type { CheckResult } from "./findings";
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

/** Runs every pass. `open` is called here so that a superblock beyond use is a fault like any other. */
export function examine(open: () => Volume, tick?: Tick): Examination {
  const log = new FaultLog();
  const survey = despiteDamage(
    () => {
      const volume = open();
      for (const { problem, isUnfinished } of volume.recovery) {
        if (isUnfinished) throw unsupported(problem.message);
        log.report(problem);
      }
      const { disk, format } = volume;
      const fs = openFileSystem(volume, log.report);
      if (isCutOff(fs, disk)) return undefined;
      if (fs.unsupported?.checking) throw unsupported(fs.unsupported.checking);
      const found = new Survey(
        fs,
        disk,
        { formatName: format.name, blockSize: disk.blockSize, limits: fs.limits },
        log,
      );
      const total = PASSES.length * found.foundLinks.length;
      PASSES.forEach((pass, index) => {
        found.noteProgress = (inodes) =>
          (tick ?? volume.tick)?.({ task: "check", done: index * found.foundLinks.length + inodes, total });
        found.noteProgress(0);
        pass(found);
      });
      found.noteProgress(found.foundLinks.length);
      fs.audit?.(found.usage, fixedTime() ?? wallTime());
      return found;
    },
    (message) => log.report({ code: "superblock-invalid", message }),
  );
  return { faults: [...log.faults], survey };
}

export interface CheckReport {
  readonly result: CheckResult;
  /** Why the passes could not run, if they could not. */
  readonly stoppedBy: string | undefined;
  /** What was found in use. */
  readonly used:
    | { readonly blocks: number; readonly totalBlocks: number; readonly files: number; readonly directories: number }
    | undefined;
}

export function reportOf(format: string, { survey, faults }: Examination): CheckReport {
  const result = { format, clean: faults.every((fault) => fault.warning), findings: findingsOf(faults, survey) };
  if (!survey) return { result, stoppedBy: faults.at(-1)?.message, used: undefined };
  const { usage, fs, foundLinks, system } = survey;
  const directories = countOf(usage.directories, true, 0, foundLinks.length);
  const files = countOf(usage.inodes, true, 0, foundLinks.length) - directories - system.size;
  const blocks = countOf(usage.blocks, true, 0, fs.blockCount);
  return { result, stoppedBy: undefined, used: { blocks, totalBlocks: fs.blockCount, files, directories } };
}

export function checkSource(source: ImageSource, options: Access): CheckReport {
  const image = identify(source, { ...options, writable: false });
  try {
    return concerning(image.label, () =>
      reportOf(
        image.format.name,
        examine(() => recoverVolume(image)),
      ),
    );
  } finally {
    image.store.close();
  }
}

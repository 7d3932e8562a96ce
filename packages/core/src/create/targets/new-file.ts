// Builds an image in a temporary file, which then replaces the old file in one step.
import type { Steps } from "../../base/steps";
import { journalBeside } from "../../device/journal-file";
import { discardJournal } from "../../device/journaled-store";
import type { HostOutput } from "../../device/output-gate";
import { PendingFile } from "../../device/pending-file";
import type { Store } from "../../device/store";
import type { Summary } from "../../inspect/summary";
import type { ImagePlan } from "../plan";
import { writeImage, type WriteOptions } from "../write";

/** `oldFile` is the file that is replaced, if there is one. The caller holds its lock. */
export function* writeNewFile(
  output: HostOutput,
  oldFile: Store | undefined,
  plan: ImagePlan,
  options: WriteOptions,
): Steps<Summary> {
  const file = new PendingFile(output, plan.size);
  try {
    const { summary } = yield* writeImage(plan, file.device, { ...options, fillsHoles: true });
    file.device.sync();
    options.onRead?.();
    yield;
    // Windows cannot rename over an open file, so there the readers must finish and the old file must be closed first.
    const closeOldFile = oldFile?.device.closeBeforeRename;
    if (closeOldFile && oldFile?.gate) yield* oldFile.gate.excludeReaders();
    file.publish(() => {
      discardJournal(journalBeside(file.target, plan.label), options.warn);
      closeOldFile?.();
    });
    return summary;
  } finally {
    file.close();
  }
}

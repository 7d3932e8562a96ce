import { damage, DAMAGE_ADVICE, unsupported } from "../base/errors";
import { describeProblem, type Report, stopAtDamage } from "../seam/problem";
import { closingOnFailure, type ImageSource, type OpeningOptions } from "../volume/identify";
import type { Volume, VolumeOptions } from "../volume/volume";
import { identify } from "./fit";
import { guardAgainstDamage } from "./guard";
import { recoverVolume } from "./recover";

interface VolumeOpening extends OpeningOptions, Pick<VolumeOptions, "report" | "guard"> {
  /** Whether the caller can handle a file system that is longer than its file or partition. */
  readonly acceptsMissingEnd?: boolean;
}

/**
 * Damage that was corrected in memory causes one warning when reading, and an error when writing. Any other damage is
 * always an error.
 */
function ordinaryReport(label: string, { writable, warn, acceptsMissingEnd }: VolumeOpening): Report {
  const warned = new Set<string>();
  return (problem) => {
    if (problem.isMissingEnd && acceptsMissingEnd) return;
    if (!problem.isCorrectedInMemory) return stopAtDamage(problem);
    const message = describeProblem(problem);
    if (writable) throw damage(`not safe to change, because ${message}`);
    if (!warned.has(message)) warn?.(`${label}: ${message}${DAMAGE_ADVICE}`);
    warned.add(message);
  };
}

/**
 * Opens an image for ordinary work. The volume throws at any damage unless `report` is given, and is checked before its
 * first change.
 */
export function openVolume(source: ImageSource, options: VolumeOpening): Volume {
  const image = identify(source, options);
  return closingOnFailure(image.store, image.label, () => {
    const ordinary = ordinaryReport(image.label, options);
    const { guard = guardAgainstDamage, report = ordinary } = options;
    const recovered = recoverVolume(image);
    for (const { problem, isUnfinished } of recovered.recovery) {
      if (isUnfinished && (options.writable || report === ordinary)) throw unsupported(problem.message.text);
      if (problem.isCorrectedInMemory || isUnfinished) (options.writable ? ordinary : report)(problem);
    }
    const volume = recovered.openedWith({ guard, report });
    if (volume.disk.depth > 0 && options.writable && !volume.fs.unsupported?.writing) volume.disk.commit();
    return volume;
  });
}

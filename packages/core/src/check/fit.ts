// Whether an image really is of the format that it is read as. A magic number that is nearly right may be damage, or it
// may mark another edition with another layout, and only a check of the whole image tells the two apart.
import { catchingDamage, tolerating } from "../base/errors";
import { probeDeeply } from "../volume/detect";
import { type Identified, identifyWith, type ImageSource, type OpeningOptions, readOnly } from "../volume/identify";
import type { Volume } from "../volume/volume";
import { type Examination, examine } from "./check";
import type { Fault } from "./fault-log";
import { FINDING_KINDS } from "./findings";
import { recoverVolume } from "./recover";

const MOST_ERRORS = 4;

/** A correction of the superblock is not counted, as the wrong magic number is one. */
function errorsIn({ faults }: Examination): Fault[] {
  return faults.filter(
    ({ warning, isCorrectedInMemory, code }) => !warning && !(isCorrectedInMemory && code === "superblock-invalid"),
  );
}

/** Whether the remedy for an error may drop part of a file. */
function isGrave({ code }: Fault): boolean {
  return !FINDING_KINDS[code].isRoutine && FINDING_KINDS[code].risk !== "none";
}

/**
 * An image is nearly clean if it has few errors, and the grave ones concern at most one inode. Editions often differ only
 * in how they map large files, so a file without errors must be at least as large as that inode, which shows that the
 * format is right for files of its size.
 */
function isNearlyClean(examination: Examination): boolean {
  const [{ survey }, errors] = [examination, errorsIn(examination)];
  const suspects = new Set(errors.filter(isGrave).flatMap(({ inode }) => inode ?? []));
  if (!survey || errors.length > MOST_ERRORS || suspects.size > 1) return false;
  if (suspects.size === 0) return true;
  let [suspectSize, largestOther] = [0, -1];
  catchingDamage(() =>
    survey.fs.inodes.scan(({ number, type, size, system }) => {
      if (suspects.has(number)) suspectSize = size;
      else if (type === "file" && !system) largestOther = Math.max(largestOther, size);
    }),
  );
  return largestOther >= suspectSize;
}

/** The errors of an image that is nearly clean. Undefined if it is not, or cannot be checked. */
function fewErrorsOf(image: Identified): Fault[] | undefined {
  let volume: Volume | undefined;
  try {
    const found = tolerating(["ENOTSUP"], () => examine(() => (volume = recoverVolume(readOnly(image)))));
    return found && isNearlyClean(found) ? errorsIn(found) : undefined;
  } finally {
    volume?.close();
  }
}

/** Finds the file system in an image and its format. */
export function identify(source: ImageSource, options: OpeningOptions): Identified {
  return identifyWith(source, options, (image) => fewErrorsOf(image)?.length ?? Infinity);
}

/** Why an image must not be repaired as the format that the user named, if it appears to have another layout. */
export function doubtAboutFormat(image: Identified, examination: Examination): string | undefined {
  const { format, store } = image;
  if (image.lacksMagic && !isNearlyClean(examination))
    return `changed nothing, because the image has neither the magic number of ${format.name} nor a nearly clean check, so it may have another layout; if it is ${format.name}, correct the magic number and repair it again`;
  if (!errorsIn(examination).some(isGrave)) return undefined;
  const detected = probeDeeply(store.device);
  if (!detected || detected.superblock.struct === format.superblock.struct) return undefined;
  if (fewErrorsOf({ ...image, format: detected })?.some(isGrave) !== false) return undefined;
  const name = detected.edition === undefined ? detected.name : `${detected.name}:${detected.edition}`;
  return `changed nothing, because the image's files are valid as ${name}, so it probably has that layout; give --format ${name}`;
}

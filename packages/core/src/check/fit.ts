// Decides whether an image really has the format that it is being read as. A magic number that is nearly right may be
// damage, or it may belong to another edition with a different layout. Only a check of the whole image can distinguish
// the two cases.
import { catchingDamage, tolerating } from "../base/errors";
import { probeDeeply } from "../volume/detect";
import { type Identified, identifyWith, type ImageSource, type OpeningOptions, readOnly } from "../volume/identify";
import type { Volume } from "../volume/volume";
import { FAILURES } from "../wording/repairs/failures";
import { type Examination, examine } from "./check";
import type { Fault } from "./fault-log";
import { FINDING_KINDS } from "./findings";
import { recoverVolume } from "./recover";

/** The largest number of errors that a nearly clean image may have. */
const MAX_ERRORS = 4;

/** Leaves out corrections of the superblock, because the wrong magic number is itself such a correction. */
function errorsIn({ faults }: Examination): Fault[] {
  return faults.filter(
    ({ warning, isCorrectedInMemory, code }) => !warning && !(isCorrectedInMemory && code === "superblock-invalid"),
  );
}

/** Whether repairing this error may remove part of a file. */
function isSerious({ code }: Fault): boolean {
  return !FINDING_KINDS[code].isRoutine && FINDING_KINDS[code].risk !== "none";
}

/**
 * An image is nearly clean if it has few errors, and the serious ones concern at most one inode. Editions often differ
 * only in how they map large files. So another file must be at least as large as that inode, which shows that the
 * format is right for files of that size.
 */
function isNearlyClean(examination: Examination): boolean {
  const [{ survey }, errors] = [examination, errorsIn(examination)];
  const suspects = new Set(errors.filter(isSerious).flatMap(({ inode }) => inode ?? []));
  if (!survey || errors.length > MAX_ERRORS || suspects.size > 1) return false;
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

/** Returns the errors of a nearly clean image, or undefined if the image is not nearly clean or cannot be checked. */
function fewErrorsOf(image: Identified): Fault[] | undefined {
  let volume: Volume | undefined;
  try {
    const found = tolerating(["ENOTSUP"], () => examine(() => (volume = recoverVolume(readOnly(image)))));
    return found && isNearlyClean(found) ? errorsIn(found) : undefined;
  } finally {
    volume?.close();
  }
}

/** Finds the file system in an image, and determines its format. */
export function identify(source: ImageSource, options: OpeningOptions): Identified {
  return identifyWith(source, options, (image) => fewErrorsOf(image)?.length ?? Infinity);
}

/**
 * If the image appears to have a different layout from the format that the user named, returns the reason not to repair
 * it.
 */
export function doubtAboutFormat(image: Identified, examination: Examination): string | undefined {
  const { format, store } = image;
  if (image.lacksMagic && !isNearlyClean(examination)) return FAILURES.lacksMagic(format.name).text;
  if (!errorsIn(examination).some(isSerious)) return undefined;
  const detected = probeDeeply(store.device);
  if (!detected || detected.superblock.struct === format.superblock.struct) return undefined;
  if (fewErrorsOf({ ...image, format: detected })?.some(isSerious) !== false) return undefined;
  const name = detected.edition === undefined ? detected.name : `${detected.name}:${detected.edition}`;
  return FAILURES.otherFormatFits(name).text;
}

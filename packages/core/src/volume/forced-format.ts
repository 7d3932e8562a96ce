// Handles a superblock whose magic number is wrong. If the user has named a format, the image is read as that format.
// Otherwise, the error says which format the image nearly matches.
import { copyOf } from "../base/buffers";
import { tolerating } from "../base/errors";
import { KIB } from "../base/quantities";
import { IntegerField } from "../base/struct";
import { type Device, type Readable, readBytes } from "../device/device";
import { Disk } from "../device/disk";
import { patched } from "../device/patched";
import { plainStore } from "../device/store";
import { allFormats, CODED_FORMATS } from "../formats";
import type { BetterSuperblock, Format, RecoveryStep } from "../seam/format";
import { ignoreDamage } from "../seam/problem";
import { describeWrongMagic, VOLUME_FINDINGS, type WrongMagic } from "../wording/findings/volume";
import { VOLUME_REPAIRS } from "../wording/repairs/volume";
import { superblockOf } from "./detect";

const SEARCHED_BYTES = 8 * KIB;

function magicField({ superblock }: Format): IntegerField {
  return superblock.struct.role("magic") as IntegerField;
}

function reversed(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.toReversed());
}

interface MagicComparison {
  /** The format's magic number that is most like the stored one. */
  readonly magic: number | bigint;
  /** How many bytes match, not counting zeros. If the bytes are only reversed, all of them count. */
  readonly likeness: number;
  /** At least three bytes match, which is unlikely to be chance. */
  readonly isNear: boolean;
  /** The stored number could be a damaged form of `magic`, if the rest of the superblock is valid. */
  readonly mayBeNear: boolean;
  readonly mismatch: WrongMagic;
}

function compareMagic(device: Readable, format: Format): MagicComparison {
  const field = magicField(format);
  const superblock = superblockOf(device, format);
  const stored = superblock.subarray(field.offset, field.offset + field.size);
  const likeness = (magic: number | bigint): number => {
    const bytes = magicField(format).bytesOf(magic);
    return reversed(stored).equals(bytes)
      ? Infinity
      : bytes.filter((byte, at) => byte !== 0 && byte === stored[at]).length;
  };
  const magic = format.superblock.magics.toSorted((a, b) => likeness(b) - likeness(a))[0]!;
  const isSwapped = likeness(magic) === Infinity;
  return {
    magic,
    likeness: Math.min(likeness(magic), field.size),
    isNear: field.size >= 4 && likeness(magic) >= 3,
    // If no byte of a short magic number matches, it was probably overwritten, for example by another file system.
    mayBeNear: field.size >= 4 || likeness(magic) > 0,
    mismatch: { found: field.hex(superblock), expected: `0x${magic.toString(16)}`, isSwapped },
  };
}

function withSuperblock(device: Readable, { superblock }: Format, bytes: Buffer): Device {
  return patched(device, [{ position: superblock.position, bytes }]);
}

/** Whether the format can open the device with this superblock, and finds a plausible geometry in it. */
function opens(device: Readable, format: Format, bytes: Buffer): boolean {
  const open = (): boolean => {
    const disk = new Disk(plainStore(withSuperblock(device, format, bytes), "read"), format.blockSizeOf(bytes));
    const fs = format.open(disk, ignoreDamage);
    const isRooted = CODED_FORMATS.includes(format) || fs.inodes.read(fs.root)?.type === "directory";
    return isRooted && fs.blockCount * disk.blockSize <= 2 * device.size;
  };
  return tolerating(["EIO", "ENOTSUP"], open) ?? false;
}

/**
 * The superblock with its magic number corrected. If all its fields were in the wrong byte order, they are corrected
 * too.
 */
function withRightMagic(device: Readable, format: Format): { bytes: Buffer; isAllSwapped: boolean; isUsable: boolean } {
  const { magic, mismatch } = compareMagic(device, format);
  const [bytes, swapped] = [copyOf(superblockOf(device, format)), copyOf(superblockOf(device, format))];
  bytes.set(magicField(format).bytesOf(magic), magicField(format).offset);
  const better = format.betterSuperblock?.(withSuperblock(device, format, bytes));
  // If the superblock must be replaced by its backup, more than its magic number is wrong.
  if (!better?.source && opens(device, format, better?.bytes ?? bytes))
    return { bytes, isAllSwapped: false, isUsable: true };
  for (const { offset, size } of format.superblock.struct.integers())
    swapped.set(reversed(swapped.subarray(offset, offset + size)), offset);
  const isAllSwapped = mismatch.isSwapped && opens(device, format, swapped);
  return { bytes: isAllSwapped ? swapped : bytes, isAllSwapped, isUsable: isAllSwapped };
}

/**
 * Formats that share a superblock are editions of one design, and naming one of them selects them all. The edition is
 * chosen by the rest of the superblock, then by the files, then by the stored magic number, and only then by its name.
 */
function editionOf(named: Format, device: Readable): Format {
  const family = CODED_FORMATS.filter(({ superblock }) => superblock.struct === named.superblock.struct);
  if (family.length < 2) return named;
  const fitting = [named, ...family].filter((format) => {
    const { bytes } = withRightMagic(device, format);
    return format.probe(bytes) && (!format.recognise || format.recognise(withSuperblock(device, format, bytes)));
  });
  return fitting.toSorted((a, b) => compareMagic(device, b).likeness - compareMagic(device, a).likeness)[0] ?? named;
}

/** The step that corrects a magic number. `further` is the format's own correction of the remaining fields. */
function magicRecovery(
  { name }: Format,
  { magic, mismatch }: MagicComparison,
  isAllSwapped: boolean,
  further: BetterSuperblock | undefined,
): RecoveryStep {
  let message = VOLUME_FINDINGS.wrongMagic(mismatch);
  let action = VOLUME_REPAIRS.changedMagic(mismatch, name);
  if (isAllSwapped) {
    message = VOLUME_FINDINGS.wrongByteOrder(mismatch);
    action = VOLUME_REPAIRS.changedByteOrder(mismatch, name);
  } else if (further) {
    message = VOLUME_FINDINGS.wrongMagicAndMore(mismatch, further.step.problem.message);
    // Only the superblock is taken from `further`, so an action that covers other structures would not be true.
    if (!further.otherChanges?.length) action = VOLUME_REPAIRS.changedMagicAndMore(mismatch, name, further.step.action);
  }
  const site = { field: "magic", expected: magic };
  return { problem: { code: "superblock-invalid", message, site, isCorrectedInMemory: true }, action };
}

/** Returns a variant of the format that accepts any magic number, corrects it in memory, and reports the correction. */
export function forcedFormat(named: Format, device: Readable): Format {
  if (named.superblock.magics.length === 0) return named;
  const format = editionOf(named, device);
  return {
    ...format,
    betterSuperblock(stored) {
      if (format.probe(superblockOf(stored, format))) return format.betterSuperblock?.(stored);
      const right = withRightMagic(stored, format);
      const further = format.betterSuperblock?.(withSuperblock(stored, format, right.bytes));
      const step = magicRecovery(format, compareMagic(stored, format), right.isAllSwapped, further);
      return { bytes: further?.bytes ?? right.bytes, step };
    },
  };
}

/** Whether the device would open as this format if only its magic number were corrected. */
export function lacksOnlyMagic(device: Readable, format: Format): boolean {
  return format.superblock.magics.length > 0 && withRightMagic(device, format).isUsable;
}

/**
 * Counts the errors that a check finds when the device is read as a format. Returns Infinity unless it is nearly clean.
 */
export type ErrorCounter = (format: Format) => number;

/** The first of the formats with the fewest errors, if any is nearly clean. */
export function bestFitting(formats: readonly Format[], misfit: ErrorCounter): Format | undefined {
  // Several names may have led to one edition, which is checked only once.
  const distinct = formats.filter(
    (format, index) =>
      formats.findIndex(({ name, edition }) => name === format.name && edition === format.edition) === index,
  );
  const errors = distinct.map(misfit);
  const fewest = Math.min(...errors);
  return Number.isFinite(fewest) ? distinct[errors.indexOf(fewest)] : undefined;
}

function misplacedMagic(device: Readable, formats: readonly Format[]): string | undefined {
  const head = readBytes(device, 0, Math.min(device.size, SEARCHED_BYTES));
  for (const format of formats.filter((each) => magicField(each).size >= 4)) {
    const { name, superblock } = format;
    const wanted = superblock.position + magicField(format).offset;
    const at = superblock.magics
      .map((magic) => head.indexOf(magicField(format).bytesOf(magic)))
      .find((index) => index >= 0 && index % 512 === wanted % 512);
    if (at !== undefined)
      return `has the magic number of ${name} at byte ${at}, but it belongs at byte ${wanted}${at > wanted ? `; if the file system starts further in, give --offset ${at - wanted}` : ""}`;
  }
  return undefined;
}

/**
 * Describes the format that an unrecognised device nearly matches. `--format` is suggested only if `misfit` accepts it.
 */
export function describeNearMatch(device: Readable, misfit: ErrorCounter = () => 0): string | undefined {
  const formats = allFormats().filter(({ superblock }) => superblock.magics.length > 0);
  const candidates = formats.filter((format) => {
    const { isNear, mayBeNear } = compareMagic(device, format);
    return isNear || (mayBeNear && lacksOnlyMagic(device, format));
  });
  const best = bestFitting(
    candidates.map((format) => forcedFormat(format, device)),
    misfit,
  );
  if (best)
    return `is not an image of a known format, though nearly ${best.name}: its ${describeWrongMagic(compareMagic(device, best).mismatch)}; --format ${best.name} reads it anyway`;
  const similar = candidates.find((format) => compareMagic(device, format).isNear);
  if (!similar) return misplacedMagic(device, formats);
  return `is not an image of a known format: its magic number is close to that of ${similar.name}, but its contents do not fit that format, so it has another layout or is badly damaged; compare it with the manual's description of ${similar.name}`;
}

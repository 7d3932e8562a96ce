// Recognises a format from the bytes of a device. identify.ts explains the order of the steps.
import { isZero } from "../base/buffers";
import { InodekitError, unsupported } from "../base/errors";
import { clamp, KIB, MIB, sum } from "../base/quantities";
import { dataOf, holdsData, type Readable, readBytes } from "../device/device";
import { CODED_FORMATS, foremostFormats, formatNames, shippedFormats } from "../formats";
import type { Format } from "../seam/format";
import { anyForeignFormat, certainForeignFormat, likelyForeignFormat } from "./foreign-formats";

const HEAD_BYTES = 4 * KIB;
const MAX_SEARCHED_BYTES = 256 * MIB;

function headOf(device: Readable): Buffer {
  return Buffer.concat([readBytes(device, 0, Math.min(device.size, HEAD_BYTES))], HEAD_BYTES);
}

/** A format's superblock, padded with zeros if the file ends within it. */
export function superblockOf(device: Readable, format: Format, head?: Buffer): Buffer {
  const { position, struct } = format.superblock;
  if (head && position + struct.size <= head.length) return head.subarray(position, position + struct.size);
  const present = clamp(device.size - position, 0, struct.size);
  return present > 0 ? Buffer.concat([readBytes(device, position, present)], struct.size) : Buffer.alloc(struct.size);
}

/** Returns the format in `formats` that fits the device best, or undefined if none recognises it. */
export function chooseAmong(formats: readonly Format[], device: Readable): Format | undefined {
  const head = headOf(device);
  const found = formats.flatMap((format) => {
    const hasMagic = format.probe(superblockOf(device, format, head));
    const recognition = hasMagic && (format.recognise ? format.recognise(device) : { doubts: 0, misfit: () => 0 });
    return recognition ? { format, ...recognition } : [];
  });
  const fewest = Math.min(...found.map(({ doubts }) => doubts));
  const likeliest = found.filter(({ doubts }) => doubts === fewest);
  const readings = likeliest.map(({ format, misfit }) => ({ format, misfit: likeliest.length > 1 ? misfit() : 0 }));
  return readings.reduce((best, each) => (each.misfit < best!.misfit ? each : best), readings[0])?.format;
}

/**
 * Shipped descriptions such as xv6 and xv6-lab share a magic number. If `format` is a shipped description, this returns
 * the one that fits the device best, and `format` itself on a tie.
 */
export function bestShippedFormat(format: Format, device: Readable): Format | undefined {
  if (!shippedFormats(format.name).includes(format)) return format;
  return chooseAmong([...new Set([format, ...shippedFormats()])], device);
}

/** These formats may have a short magic number or none, so the signature of any foreign format overrides them. */
function probeDescribed(device: Readable): Format | undefined {
  return likelyForeignFormat(device) ? undefined : chooseAmong(shippedFormats(), device);
}

export function probe(device: Readable): Format | undefined {
  const head = headOf(device);
  for (const format of foremostFormats())
    if (format.probe(superblockOf(device, format, head))) return certainForeignFormat(device) ? undefined : format;
  return probeDescribed(device);
}

/** Like `probe`, but a format that can reconstruct its damaged superblock is preferred to a doubtful match. */
export function probeDeeply(device: Readable): Format | undefined {
  const restores = (format: Format): boolean => {
    const better = format.betterSuperblock?.(device);
    return better !== undefined && format.probe(better.bytes);
  };
  const found = probe(device);
  if (found && (!found.recognise || (found.recognise(device)?.doubts ?? Infinity) <= 1)) return found;
  return (likelyForeignFormat(device) ? undefined : CODED_FORMATS.find(restores)) ?? found;
}

/** The message for a device that starts with zeros. It advises mkfs only if the whole device is zeros. */
function blankAdvice(device: Readable): string {
  const hasData = sum(dataOf(device).spans(), (span) => span.count) > MAX_SEARCHED_BYTES || holdsData(device);
  return hasData
    ? "holds no known file system at its start, which is all zeros; if a file system starts further in, give --offset"
    : "holds no file system, as it starts with zeros; format it with mkfs";
}

export function notAnImage(
  device: Readable,
  describeNearMatch?: (device: Readable) => string | undefined,
): InodekitError {
  if (device.size === 0) return unsupported("is empty; make an image in it with mkfs");
  const foreign = anyForeignFormat(device);
  if (foreign) return unsupported(foreign.advice);
  if (isZero(headOf(device))) return unsupported(blankAdvice(device));
  const resemblance = describeNearMatch?.(device);
  if (resemblance) return unsupported(resemblance);
  const tooShort = device.size < 2 * KIB ? `, and is only ${device.size} bytes long` : "";
  return unsupported(`is not an image of a known format (${formatNames("or")})${tooShort}`);
}

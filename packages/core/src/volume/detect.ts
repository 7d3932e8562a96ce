import { isZero } from "../base/buffers";
import { InodekitError, unsupported } from "../base/errors";
import { KIB, MIB, sum } from "../base/quantities";
import { dataOf, holdsData, type Readable, readBytes } from "../device/device";
import { formatNames, FORMATS } from "../formats";
import type { Format } from "../seam/format";
import { anyLookalike, certainLookalike, likelyLookalike } from "./lookalikes";

const HEAD_BYTES = 4 * KIB;
const MOST_SEARCHED_BYTES = 256 * MIB;

function headOf(device: Readable): Buffer {
  return Buffer.concat([readBytes(device, 0, Math.min(device.size, HEAD_BYTES))], HEAD_BYTES);
}

/** A format's superblock, padded with zeros if the file ends within it. */
export function superblockOf(device: Readable, format: Format, head = headOf(device)): Buffer {
  const { position, struct } = format.superblock;
  return head.subarray(position, position + struct.size);
}

export function probe(device: Readable): Format | undefined {
  const head = headOf(device);
  const format = FORMATS.find((candidate) => candidate.probe(superblockOf(device, candidate, head)));
  return format && certainLookalike(device) ? undefined : format;
}

/** As `probe`, and failing that, the format that still finds its superblock by other witnesses. */
export function probeDeeply(device: Readable): Format | undefined {
  const restores = (format: Format): boolean => {
    const better = format.betterSuperblock?.(device);
    return better !== undefined && format.probe(better.bytes);
  };
  return probe(device) ?? (likelyLookalike(device) ? undefined : FORMATS.find(restores));
}

/** Formatting is advised only where no data is found. */
function blankAdvice(device: Readable): string {
  const hasData = sum(dataOf(device).spans(), (span) => span.count) > MOST_SEARCHED_BYTES || holdsData(device);
  return hasData
    ? "holds no known file system at its start, which is zeros; if one lies further in, give --offset"
    : "holds no file system, as it starts with zeros; format it with mkfs";
}

export function notAnImage(device: Readable, nearMiss?: (device: Readable) => string | undefined): InodekitError {
  if (device.size === 0) return unsupported("is empty; make an image in it with mkfs");
  const lookalike = anyLookalike(device);
  if (lookalike) return unsupported(lookalike.advice);
  if (isZero(headOf(device))) return unsupported(blankAdvice(device));
  const resemblance = nearMiss?.(device);
  if (resemblance) return unsupported(resemblance);
  const tooShort = device.size < 2 * KIB ? `, and is only ${device.size} bytes long` : "";
  return unsupported(`is not an image of a known format (${formatNames("or")})${tooShort}`);
}

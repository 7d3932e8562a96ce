import { isZero } from "../base/buffers";
import { InodekitError, unsupported } from "../base/errors";
import { KIB } from "../base/quantities";
import { type Device, type Readable, readBytes } from "../device/device";
import { formatNames, FORMATS } from "../formats";
import type { Format } from "../seam/format";

/** Files that people take for images: the bytes they start with, and what to do about them. */
const LOOKALIKES: readonly (readonly [magic: string, advice: string, position?: number])[] = [
  ["1f8b", "is compressed with gzip; unpack it first, with gunzip"],
  ["fd377a585a00", "is compressed with xz; unpack it first, with unxz"],
  ["28b52ffd", "is compressed with zstd; unpack it first, with unzstd"],
  ["425a68", "is compressed with bzip2; unpack it first, with bunzip2"],
  ["04224d18", "is compressed with lz4; unpack it first, with unlz4"],
  ["504b0304", "is a zip archive; unpack it first, with unzip"],
  ["7573746172", "is a tar archive, not an image", 257],
  ["514649fb", "is a qcow2 image; convert it first, with qemu-img convert -O raw"],
  ["3aff26ed", "is an Android sparse image; convert it first, with simg2img"],
];

const HEAD_BYTES = 4 * KIB;

function headOf(device: Readable): Buffer {
  return Buffer.concat([readBytes(device, 0, Math.min(device.size, HEAD_BYTES))], HEAD_BYTES);
}

/** A format's superblock, padded with zeros if the file ends within it. */
export function superblockOf(device: Readable, format: Format, head = headOf(device)): Buffer {
  const { position, struct } = format.superblock;
  return head.subarray(position, position + struct.size);
}

export function probe(device: Device): Format | undefined {
  const head = headOf(device);
  return FORMATS.find((format) => format.probe(superblockOf(device, format, head)));
}

/** As `probe`, and failing that, the format that still finds its superblock by other witnesses. */
export function probeDeeply(device: Device): Format | undefined {
  const restores = (format: Format): boolean => {
    const better = format.betterSuperblock?.(device);
    return better !== undefined && format.probe(better.bytes);
  };
  return probe(device) ?? (lookalikeAdvice(device) ? undefined : FORMATS.find(restores));
}

export function lookalikeAdvice(device: Device): string | undefined {
  const head = headOf(device);
  return LOOKALIKES.find(([magic, , at = 0]) => head.toString("hex", at, at + magic.length / 2) === magic)?.[1];
}

export function notAnImage(device: Device): InodekitError {
  if (device.size === 0) return unsupported("is empty; make an image in it with mkfs");
  const advice = lookalikeAdvice(device);
  if (advice) return unsupported(advice);
  if (isZero(headOf(device))) return unsupported("holds no file system, as it starts with zeros; format it with mkfs");
  const tooShort = device.size < 2 * KIB ? `, and is only ${device.size} bytes long` : "";
  return unsupported(`is not an image of a known format (${formatNames("or")})${tooShort}`);
}

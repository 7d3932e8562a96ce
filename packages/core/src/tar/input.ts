import { fstatSync, openSync } from "node:fs";
import { CHUNK_BYTES, isZero } from "../base/buffers";
import { about, concerning, refusal } from "../base/errors";
import { decode } from "../base/text";
import { type Device, FileDevice, type Readable, readBytes } from "../device/device";
import { requireRegularFile } from "../device/regular-file";
import { scratchDevice } from "../device/store";
import { readFully, statIfPresent } from "../host/files";
import { forNode, type HostPath, STANDARD_STREAM } from "../host/path";
import type { OpenTree } from "../transfer/tree";
import { anyLookalike } from "../volume/lookalikes";
import { type Compression, compressionOf, decompressed } from "./compression";
import { isTarHeader, TAR_BLOCK } from "./header";
import { type Extraction, Extractor } from "./source";

/** An empty archive is only its end marker, padded to a record. */
const MOST_EMPTY_BYTES = 20 * TAR_BLOCK;

export function looksLikeTar(device: Readable): boolean {
  const head = readBytes(device, 0, Math.min(device.size, MOST_EMPTY_BYTES));
  return isTarHeader(head) || (device.size >= 2 * TAR_BLOCK && device.size <= MOST_EMPTY_BYTES && isZero(head));
}

function requireTar(archive: Readable, compression?: Compression): void {
  if (looksLikeTar(archive)) return;
  if (archive.size === 0) throw refusal("EINVAL", "is empty");
  if (compression)
    throw refusal(
      "EINVAL",
      `is compressed with ${compression}, but holds no tar archive; if it holds an image, unpack it first`,
    );
  const fallback =
    archive.size < TAR_BLOCK ? "is cut off, or no tar archive" : "is not a folder, a tar archive or an image";
  throw refusal("EINVAL", anyLookalike(archive)?.advice ?? fallback);
}

/** Sizes must be known before an image is laid out, so a stream or a compressed archive waits in a nameless file. */
export function spool(pieces: Iterable<Buffer>, directory: HostPath, judge?: (start: Readable) => void): Device {
  const scratch = scratchDevice(directory);
  try {
    let size = 0;
    for (const bytes of pieces) {
      const wasJudged = size > MOST_EMPTY_BYTES;
      // Zeros stay holes, but for the last, which gives the file its length.
      const skipped = isZero(bytes) ? Math.max(0, bytes.length - 1) : 0;
      scratch.write(bytes.subarray(skipped), size + skipped);
      size += bytes.length;
      if (!wasJudged && size > MOST_EMPTY_BYTES) judge?.(scratch);
    }
    judge?.(scratch);
    return scratch;
  } catch (error) {
    scratch.close();
    throw error;
  }
}

function spoolStream(fd: number, directory: HostPath): Device {
  const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  const next = (): Buffer => buffer.subarray(0, readFully(fd, buffer, null));
  const head = next();
  const pieces = function* (): Iterable<Buffer> {
    for (let piece = head; piece.length > 0; piece = next()) yield piece;
  };
  const compression = compressionOf(head);
  return spool(decompressed(compression, pieces()), directory, (start) => requireTar(start, compression));
}

/** A tar archive, unpacked if need be, from a file, a pipe or "-". */
export function openArchive(path: HostPath, scratchDirectory: HostPath, label: string): Device {
  if (path === STANDARD_STREAM) return spoolStream(0, scratchDirectory);
  const stats = statIfPresent(path);
  if (stats && !stats.isFIFO()) requireRegularFile(stats);
  const fd = openSync(forNode(path), "r");
  const file = new FileDevice(fd, fstatSync(fd).size, label);
  let isKept = false;
  try {
    if (!stats?.isFile() || compressionOf(readBytes(file, 0, Math.min(file.size, TAR_BLOCK))))
      return spoolStream(fd, scratchDirectory);
    requireTar(file);
    isKept = true;
    return file;
  } finally {
    if (!isKept) file.close();
  }
}

/** Its files stay in it until they are copied. */
export function openTar(path: HostPath, scratchDirectory: HostPath, options: Extraction = {}): OpenTree {
  const label = path === STANDARD_STREAM ? "standard input" : decode(path);
  const archive = concerning(label, () => openArchive(path, scratchDirectory, label));
  try {
    return { tree: new Extractor(label, options).add(archive, label).finish(), close: () => archive.close() };
  } catch (error) {
    archive.close();
    throw about(label, error);
  }
}

import { CHUNK_BYTES, isZero } from "../base/buffers";
import { withSubject, namingSubject, refusal } from "../base/errors";
import { once } from "../base/steps";
import { decode } from "../base/text";
import { type Device, readBytes } from "../device/device";
import { openRegularFile } from "../device/regular-file";
import { type InputStream, isStandardInput, openInputStream } from "../device/streams";
import { statIfPresent } from "../host/files";
import { type HostPath, STANDARD_STREAM } from "../host/path";
import type { OpenTree } from "../transfer/tree";
import { anyForeignFormat } from "../volume/foreign-formats";
import type { Codec } from "../parallel/decoders";
import { compressionOf, decompressed } from "./compression";
import { type IncomingBytes, sizeUpTo, Spool } from "./spool";
import { isTarHeader, TAR_BLOCK } from "./header";
import { extract, type ExtractionOptions } from "./source";

/** An empty archive is only its end marker, padded to a record. */
const MAX_EMPTY_BYTES = 20 * TAR_BLOCK;

export function looksLikeTar(device: IncomingBytes): boolean {
  const head = readBytes(device, 0, sizeUpTo(device, MAX_EMPTY_BYTES + 1));
  return isTarHeader(head) || (head.length >= 2 * TAR_BLOCK && head.length <= MAX_EMPTY_BYTES && isZero(head));
}

function requireTar(arriving: IncomingBytes, compression?: Codec): void {
  if (looksLikeTar(arriving)) return;
  // A stream may never end, so only its first chunk is examined.
  const archive = {
    size: sizeUpTo(arriving, arriving.sizeUpTo ? CHUNK_BYTES : Infinity),
    read: arriving.read.bind(arriving),
  };
  if (archive.size === 0) throw refusal("EINVAL", "is empty");
  if (compression)
    throw refusal(
      "EINVAL",
      `is compressed with ${compression}, but holds no tar archive; if it holds an image, unpack it first`,
    );
  const other = arriving.sizeUpTo
    ? "is not a tar archive; an image cannot be read from a pipe, so save it to a file first"
    : "is not a directory, a tar archive or an image";
  const fallback = archive.size < TAR_BLOCK ? "is cut off, or is not a tar archive" : other;
  throw refusal("EINVAL", anyForeignFormat(archive)?.advice ?? fallback);
}

function spoolStream(stream: InputStream, directory: HostPath, closeSource: () => void): Spool {
  const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  const next = (): Buffer => buffer.subarray(0, stream.read(buffer));
  const head = next();
  const pieces = function* (): Iterable<Buffer> {
    for (let piece = head; piece.length > 0; piece = next()) yield piece;
  };
  const compression = compressionOf(head);
  const spool = new Spool(decompressed(compression, pieces(), head.length < CHUNK_BYTES), directory, closeSource);
  try {
    requireTar(spool, compression);
    return spool;
  } catch (error) {
    spool.close();
    throw error;
  }
}

function openUnlessCompressed(path: HostPath, label: string): Device | undefined {
  const file = openRegularFile(path, "r", label);
  let plain: Device | undefined;
  try {
    if (compressionOf(readBytes(file, 0, Math.min(file.size, TAR_BLOCK)))) return undefined;
    requireTar(file);
    return (plain = file);
  } finally {
    if (!plain) file.close();
  }
}

/** Opens a tar archive from a file, a pipe or "-", and decompresses it if necessary. */
export function openArchive(path: HostPath, scratchDirectory: HostPath, label: string): Device {
  const isStream = isStandardInput(path) || statIfPresent(path)?.isFIFO();
  const plain = isStream ? undefined : openUnlessCompressed(path, label);
  if (plain) return plain;
  const stream = openInputStream(path);
  const close = once(() => stream.close());
  try {
    return spoolStream(stream, scratchDirectory, close);
  } catch (error) {
    close();
    throw error;
  }
}

/** Reads a tar archive into a tree. The files' data stays in the archive until it is copied. */
export function openTar(path: HostPath, scratchDirectory: HostPath, options: ExtractionOptions = {}): OpenTree {
  const label = path === STANDARD_STREAM ? "standard input" : decode(path);
  const archive = namingSubject(label, () => openArchive(path, scratchDirectory, label));
  try {
    return { tree: extract(archive, label, options), close: () => archive.close() };
  } catch (error) {
    archive.close();
    throw withSubject(label, error);
  }
}

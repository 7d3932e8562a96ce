import { closeSync, fstatSync, openSync } from "node:fs";
import { CHUNK_BYTES, isZero } from "../base/buffers";
import { concerning, refusal } from "../base/errors";
import { KIB } from "../base/quantities";
import { decode } from "../base/text";
import { type Device, FileDevice, type Readable, readBytes } from "../device/device";
import { requireRegularFile } from "../device/regular-file";
import { scratchDevice } from "../device/store";
import { readFully, statIfPresent } from "../host/files";
import { forNode, type HostPath, STANDARD_STREAM } from "../host/path";
import type { OpenTree } from "../transfer/tree";
import { anyLookalike } from "../volume/lookalikes";
import { isTarHeader, TAR_BLOCK } from "./header";
import { scanTar } from "./source";

/** Small, as one piece can inflate a thousandfold. */
const COMPRESSED_PIECE_BYTES = 32 * KIB;

function isGzip(head: Buffer): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

function inflatingInto(write: (bytes: Buffer) => void): { write(bytes: Buffer): void; end(): void } {
  // Node's own zlib cannot stream synchronously.
  const { Gunzip } = require("minizlib") as typeof import("minizlib");
  const gunzip = new Gunzip({});
  // Gathered, so that a failure to write is not taken for one of the data.
  const inflated: Buffer[] = [];
  const passOn = (): void => inflated.splice(0).forEach((piece) => write(piece));
  gunzip.on("data", (piece) => inflated.push(piece));
  gunzip.on("error", (error) => {
    throw refusal("EINVAL", `the gzip data is cut off or damaged (${(error as Error).message})`);
  });
  return {
    write(bytes) {
      for (let at = 0; at < bytes.length; at += COMPRESSED_PIECE_BYTES) {
        gunzip.write(bytes.subarray(at, at + COMPRESSED_PIECE_BYTES));
        passOn();
      }
    },
    end() {
      gunzip.end();
      passOn();
    },
  };
}

/** An empty archive is only its end marker, padded to a record. */
const MOST_EMPTY_BYTES = 20 * TAR_BLOCK;

export function looksLikeTar(device: Readable): boolean {
  const head = readBytes(device, 0, Math.min(device.size, MOST_EMPTY_BYTES));
  return isTarHeader(head) || (device.size >= 2 * TAR_BLOCK && device.size <= MOST_EMPTY_BYTES && isZero(head));
}

function requireTar(archive: Readable, wasCompressed = false): void {
  if (looksLikeTar(archive)) return;
  if (archive.size === 0) throw refusal("EINVAL", "is empty");
  if (wasCompressed)
    throw refusal("EINVAL", "is compressed with gzip, but holds no tar archive; if it holds an image, gunzip it first");
  const fallback =
    archive.size < TAR_BLOCK ? "is cut off, or no tar archive" : "is not a folder, a tar archive or an image";
  throw refusal("EINVAL", anyLookalike(archive)?.advice ?? fallback);
}

/** Sizes must be known before an image is laid out, so a stream or a compressed archive waits in a nameless file. */
function spool(fd: number, directory: HostPath): Device {
  const scratch = scratchDevice(directory);
  try {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    let length = readFully(fd, buffer, null);
    const isCompressed = isGzip(buffer.subarray(0, length));
    let size = 0;
    const append = (bytes: Buffer): void => {
      const wasJudged = size > MOST_EMPTY_BYTES;
      // Zeros stay holes, but for the last, which gives the file its length.
      const skipped = isZero(bytes) ? Math.max(0, bytes.length - 1) : 0;
      scratch.write(bytes.subarray(skipped), size + skipped);
      size += bytes.length;
      if (!wasJudged && size > MOST_EMPTY_BYTES) requireTar(scratch, isCompressed);
    };
    const sink = isCompressed ? inflatingInto(append) : { write: append, end: () => {} };
    for (; length > 0; length = readFully(fd, buffer, null)) sink.write(buffer.subarray(0, length));
    sink.end();
    requireTar(scratch, isCompressed);
    return scratch;
  } catch (error) {
    scratch.close();
    throw error;
  }
}

function openSeekable(path: HostPath, scratchDirectory: HostPath, label: string): Device {
  if (path === STANDARD_STREAM) return spool(0, scratchDirectory);
  const stats = statIfPresent(path);
  if (stats && !stats.isFIFO()) requireRegularFile(stats);
  const fd = openSync(forNode(path), "r");
  const head = Buffer.alloc(2);
  if (stats?.isFile()) readFully(fd, head, 0);
  if (stats?.isFile() && !isGzip(head)) return new FileDevice(fd, fstatSync(fd).size, label);
  try {
    return spool(fd, scratchDirectory);
  } finally {
    closeSync(fd);
  }
}

/** Opens a plain or gzipped tar, from a file, a pipe or "-". Its files stay in it until they are copied. */
export function openTar(path: HostPath, scratchDirectory: HostPath, warn?: (message: string) => void): OpenTree {
  const label = path === STANDARD_STREAM ? "standard input" : decode(path);
  return concerning(label, () => {
    const archive = openSeekable(path, scratchDirectory, label);
    try {
      requireTar(archive);
      return { tree: scanTar(archive, label, warn), close: () => archive.close() };
    } catch (error) {
      archive.close();
      throw error;
    }
  });
}

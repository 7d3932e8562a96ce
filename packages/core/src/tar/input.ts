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
import { lookalikeAdvice } from "../volume/detect";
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
  gunzip.on("data", write);
  gunzip.on("error", (error) => {
    throw refusal("EINVAL", `the gzip data is cut off or damaged (${(error as Error).message})`);
  });
  return {
    write(bytes) {
      for (let at = 0; at < bytes.length; at += COMPRESSED_PIECE_BYTES)
        gunzip.write(bytes.subarray(at, at + COMPRESSED_PIECE_BYTES));
    },
    end: () => void gunzip.end(),
  };
}

/** Sizes must be known before an image is laid out, so a stream or a compressed archive waits in a nameless file. */
function spool(fd: number, directory: HostPath): Device {
  const scratch = scratchDevice(directory);
  const append = (bytes: Buffer): void => scratch.write(bytes, scratch.size);
  try {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    let length = readFully(fd, buffer, null);
    const sink = isGzip(buffer.subarray(0, length)) ? inflatingInto(append) : { write: append, end: () => {} };
    for (; length > 0; length = readFully(fd, buffer, null)) sink.write(buffer.subarray(0, length));
    sink.end();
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

/** An empty archive is only its end marker. */
export function looksLikeTar(device: Readable): boolean {
  const head = readBytes(device, 0, Math.min(device.size, 2 * TAR_BLOCK));
  return (
    isTarHeader(head) ||
    (head.length === 2 * TAR_BLOCK && device.size <= 20 * TAR_BLOCK && isZero(readBytes(device, 0, device.size)))
  );
}

/** Opens a plain or gzipped tar, from a file, a pipe or "-". Its files stay in it until they are copied. */
export function openTar(path: HostPath, scratchDirectory: HostPath): OpenTree {
  const label = path === STANDARD_STREAM ? "standard input" : decode(path);
  return concerning(label, () => {
    const archive = openSeekable(path, scratchDirectory, label);
    try {
      if (!looksLikeTar(archive)) {
        const fallback =
          archive.size === 0
            ? "is empty"
            : archive.size < TAR_BLOCK
              ? "is cut off, or no tar archive"
              : "is not a folder, a tar archive or an image";
        throw refusal("EINVAL", lookalikeAdvice(archive) ?? fallback);
      }
      return { tree: scanTar(archive, label), close: () => archive.close() };
    } catch (error) {
      archive.close();
      throw error;
    }
  });
}

import type { Metadata } from "../base/metadata";
import fs = require("node:fs");
import { withSubject, namingSubject, refusal } from "../base/errors";
import { KIB, MIB, roundUp } from "../base/quantities";
import { decode } from "../base/text";
import type { SharedFile } from "../device/device";
import { readFully, startWriteback, writeFully } from "../host/files";
import { type CreationDefaults, setNewFileMetadata } from "../host/metadata";
import { forNode, type HostPath } from "../host/path";

import { READ_FLAGS } from "./list-directories";

/** A task copies about this much data, so that neither thread waits long for the other. */
export const TASK_BYTES = 2 * MIB;
export const TASK_FILES = 128;

let taskBuffer: Buffer | undefined;

/** The buffer holds a task's bytes, the last piece that exceeded the limit, and one extra byte for `readExactly`. */
function buffer(): Buffer {
  return (taskBuffer ??= Buffer.allocUnsafeSlow(2 * TASK_BYTES + 1));
}

export function changedSize(): Error {
  return refusal("EAGAIN", "changed size while it was being read; try again when nothing is writing to it");
}

/**
 * Reads exactly `length` bytes. For a file's last piece it requests one more byte, which detects growth without another
 * call.
 */
export function readExactly(
  fd: number,
  target: Buffer,
  at: number,
  length: number,
  position: number,
  isLast: boolean,
): void {
  let count = fs.readSync(fd, target, at, length + Number(isLast), position);
  if (count < length) count += readFully(fd, target.subarray(at + count, at + length), position + count);
  if (count !== length) throw changedSize();
}

export interface FillRequest {
  readonly image: SharedFile;
  readonly blockSize: number;
  /** For each piece: the host file that it comes from, or an archive that is open. */
  readonly sources: (HostPath | SharedFile)[];
  /** For each piece: its position in the source, its length, its position in the image, and 1 if it ends its file. */
  readonly numbers: number[];
}

function readPiece(source: HostPath | SharedFile, at: number, length: number, position: number, isLast: boolean): void {
  const isPath = typeof source === "string";
  try {
    const fd = isPath ? fs.openSync(forNode(source), READ_FLAGS) : source.fd;
    try {
      readExactly(fd, buffer(), at, length, position, isLast && isPath);
    } finally {
      if (isPath) fs.closeSync(fd);
    }
  } catch (error) {
    throw withSubject(isPath ? decode(source) : source.label, error);
  }
}

/**
 * Copies pieces of files into the blocks that were allocated for them in a new image. Adjacent pieces share one write.
 */
export function fillImage({ image, blockSize, sources, numbers }: FillRequest): void {
  let [start, used] = [0, 0];
  const flush = (): void => namingSubject(image.label, () => writeFully(image.fd, buffer().subarray(0, used), start));
  sources.forEach((source, index) => {
    const [length, destination] = [numbers[4 * index + 1]!, numbers[4 * index + 2]!];
    if (destination !== start + used) {
      flush();
      [start, used] = [destination, 0];
    }
    readPiece(source, used, length, numbers[4 * index]!, numbers[4 * index + 3] === 1);
    const padded = roundUp(length, blockSize);
    buffer().fill(0, used + length, used + padded);
    used += padded;
  });
  flush();
  const first = Math.min(numbers[2]!, start);
  namingSubject(image.label, () => startWriteback(image.fd, { start: first, count: start + used - first }));
}

export interface NewHostFile {
  readonly path: HostPath;
  /** The path that the file will have in the end, which messages use. */
  readonly final: HostPath;
  readonly size: number;
  readonly mode: number;
  readonly metadata: Partial<Metadata>;
  /** The position of the file's bytes in the image, where they are contiguous. */
  readonly position: number;
}

/** Creates small host files from an image. Files that are close together in the image share one read. */
export function makeFiles({
  image,
  files,
  defaults,
}: {
  image: SharedFile;
  files: NewHostFile[];
  defaults: CreationDefaults;
}): void {
  let [start, end] = [0, 0];
  files.forEach(({ path, final, size, mode, metadata, position }, index) => {
    if (size > 0 && (position < start || position + size > end)) {
      [start, end] = [position, position + size];
      for (const next of files.slice(index + 1)) {
        if (next.size === 0) continue;
        if (next.position < end || next.position > end + 64 * KIB || next.position + next.size > start + 2 * TASK_BYTES)
          break;
        end = next.position + next.size;
      }
      namingSubject(image.label, () => readExactly(image.fd, buffer(), 0, end - start, start, false));
    }
    try {
      const fd = fs.openSync(forNode(path), "wx", mode);
      try {
        if (size > 0) writeFully(fd, buffer().subarray(position - start, position - start + size), 0);
        setNewFileMetadata(fd, mode, metadata, defaults);
      } finally {
        fs.closeSync(fd);
      }
    } catch (error) {
      throw withSubject(decode(final), error);
    }
  });
}

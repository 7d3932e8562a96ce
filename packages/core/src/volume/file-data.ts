// Reads, writes and resizes the content of a file, by turning byte ranges into runs of blocks.
import { CHUNK_BYTES, ZEROS } from "../base/buffers";
import { damage, catchingDamage, refusal } from "../base/errors";
import { sum } from "../base/quantities";
import { endOf, RunSet, type Span } from "../base/run-set";
import { type Bytes, bytesOf } from "../base/text";
import { chunksOf, type Readable } from "../device/device";
import type { Content, FileSystem, Run } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { VOLUME_FINDINGS } from "../wording/findings/volume";
import { enforce, rulesOf, sizeFault } from "./rules";
import type { Volume } from "./volume";

/** The runs that hold a byte range of a file. On a format that has no holes, a missing block is reported as damage. */
function runsForRange(volume: Volume, content: Content, inode: Inode, position: number, length: number): Run[] {
  const { blockSize } = volume.disk;
  const from = Math.floor(position / blockSize);
  const to = Math.ceil((position + length) / blockSize);
  const runs = content.runs(from, to);
  const expected = Math.min(to, Math.ceil(inode.size / blockSize)) - from;
  if (!volume.limits.holes && sum(runs, (run) => run.count) < expected) {
    volume.report({
      code: "size-mismatch",
      message: VOLUME_FINDINGS.tooFewBlocks(inode.size),
      inode: inode.number,
    });
  }
  return runs;
}

/** The byte spans of a file that are not holes. */
export function dataSpans(volume: Volume, inode: Inode): Span[] {
  const { blockSize } = volume.disk;
  if (inode.size > volume.limits.maxFileSize) {
    const message = VOLUME_FINDINGS.impossibleSize(inode.size, volume.limits.maxFileSize);
    volume.report({ code: "size-mismatch", message, inode: inode.number });
  }
  const content = volume.fs.content(inode);
  if (content.inline) return inode.size === 0 ? [] : [{ start: 0, count: Math.min(inode.size, content.inline.length) }];
  const runs = runsForRange(volume, content, inode, 0, inode.size);
  if (sum(runs, (run) => run.count) > volume.fs.blockCount) {
    throw damage(VOLUME_FINDINGS.mapsTooManyBlocks(inode.number));
  }
  const spans = new RunSet();
  for (const { logical, count, unwritten } of runs) {
    if (!unwritten) spans.add(logical * blockSize, Math.min(count * blockSize, inode.size - logical * blockSize));
  }
  return spans.spans();
}

/** The position of a file's bytes in the image, or undefined if they are not contiguous. */
export function contiguousPosition({ fs, disk }: Volume, inode: Inode): number | undefined {
  const blocks = Math.ceil(inode.size / disk.blockSize);
  if (blocks === 0) return 0;
  const [run] = blocks <= fs.blockCount ? fs.content(inode).runs(0, blocks) : [];
  return run?.count === blocks && !run.unwritten && endOf(run) * disk.blockSize <= disk.size
    ? run.start * disk.blockSize
    : undefined;
}

export function needsKey(): Error {
  return refusal("ENOKEY", "is encrypted, and cannot be read without its key");
}

/** Reads until `target` is full or the file ends, and returns the number of bytes read. */
export function readData(volume: Volume, inode: Inode, target: Uint8Array, position: number): number {
  const { disk } = volume;
  const end = Math.min(inode.size, position + target.length);
  if (end <= position) return 0;
  if (inode.encrypted && inode.type === "file") throw needsKey();
  const content = volume.fs.content(inode);
  let at = position + (content.inline?.subarray(position, end).copy(target) ?? 0);
  for (const run of runsForRange(volume, content, inode, position, end - position)) {
    if (run.unwritten) continue;
    const from = Math.max(position, run.logical * disk.blockSize);
    const to = Math.min(end, (run.logical + run.count) * disk.blockSize);
    if (from > at) target.fill(0, at - position, from - position);
    disk.read(target.subarray(from - position, to - position), from + (run.start - run.logical) * disk.blockSize);
    at = to;
  }
  if (at < end) target.fill(0, at - position, end - position);
  return end - position;
}

/** Calls `visit` for each chunk of a file's data, and skips holes. Each chunk is valid only until the next one. */
export function forEachPiece(volume: Volume, inode: Inode, visit: (bytes: Buffer, position: number) => void): void {
  const file = { read: (target: Uint8Array, position: number) => void readData(volume, inode, target, position) };
  for (const { start, count } of dataSpans(volume, inode)) {
    for (const { bytes, position } of chunksOf(file, start, count)) visit(bytes, position);
  }
}

/** The largest size that a symlink's inode can have. */
export function largestSymlinkSize({ limits, conventions }: FileSystem): number {
  return limits.maxSymlinkBytes + conventions.symlinks.overhead;
}

export function readSymlink(volume: Volume, inode: Inode): Bytes {
  if (inode.type !== "symlink") throw refusal("EINVAL", "not a symlink");
  if (inode.size === 0 || inode.size > largestSymlinkSize(volume.fs)) {
    throw damage(VOLUME_FINDINGS.impossibleSymlinkSize(inode.number, inode.size));
  }
  const target = Buffer.allocUnsafe(inode.size);
  readData(volume, inode, target, 0);
  if (inode.encrypted) return target.toString("base64url") as Bytes;
  const decoded = volume.conventions.symlinks.decode(target);
  if (!decoded) throw damage(VOLUME_FINDINGS.nulInSymlink(inode.number));
  return bytesOf(decoded);
}

export function writeSymlink(volume: Volume, inode: Inode, target: Bytes): void {
  if (!volume.fs.writing?.storeSymlink?.(inode, target))
    writeData(volume, inode, volume.conventions.symlinks.encode(target), 0);
}

/** Allocates and maps up to `wanted` blocks from `logical`. */
export function extendMapping(volume: Volume, content: Content, logical: number, wanted: number): Run {
  const { start, count } = volume.fs.blocks.allocate(Math.min(wanted, content.prepare(logical)), "data");
  const run = { logical, start, count };
  content.map(run);
  return run;
}

/** Writes bytes, and allocates the blocks that they need. A gap between the old end and `position` stays a hole. */
function writeRange(volume: Volume, inode: Inode, source: Uint8Array, position: number): void {
  const { disk } = volume;
  const { blockSize } = disk;
  const end = position + source.length;
  const content = volume.fs.content(inode);

  /** A newly used block is padded with zeros, so that its old contents never become part of the file. */
  const store = (run: Run, isNew: boolean): void => {
    const first = run.logical * blockSize;
    const last = first + run.count * blockSize;
    const shift = run.start * blockSize - first;
    const from = Math.max(position, first);
    const to = Math.min(end, last);
    if (isNew && from > first) disk.write(ZEROS.subarray(0, from - first), first + shift);
    disk.write(to - from === source.length ? source : source.subarray(from - position, to - position), from + shift);
    if (isNew && to < last) disk.write(ZEROS.subarray(0, last - to), to + shift);
  };
  let next = Math.floor(position / blockSize);
  const fillUpTo = (limit: number): void => {
    while (next < limit) {
      const run = extendMapping(volume, content, next, limit - next);
      store(run, true);
      next += run.count;
    }
  };
  for (const run of runsForRange(volume, content, inode, position, source.length)) {
    fillUpTo(run.logical);
    store(run, run.unwritten === true);
    if (run.unwritten) content.map({ ...run, unwritten: false });
    next += run.count;
  }
  fillUpTo(Math.ceil(end / blockSize));
  inode.size = Math.max(inode.size, end);
}

/** Zeroes the part of the last block that is past the end of the file, where another program may have left garbage. */
function clearTail(volume: Volume, inode: Inode): void {
  const { disk } = volume;
  const used = inode.size % disk.blockSize;
  if (used === 0 && !volume.conventions.sizes.clearsSpareBlock) return;
  const [run] = runsForRange(volume, volume.fs.content(inode), inode, inode.size, 1);
  if (run && !run.unwritten) disk.write(ZEROS.subarray(used, disk.blockSize), run.start * disk.blockSize + used);
}

function grow(volume: Volume, inode: Inode, size: number): void {
  clearTail(volume, inode);
  if (volume.limits.holes) inode.size = size;
  while (inode.size < size) {
    writeRange(volume, inode, ZEROS.subarray(0, Math.min(CHUNK_BYTES, size - inode.size)), inode.size);
    volume.limitMemory();
  }
}

/**
 * Throws unless the file may be changed and may have this size. Inline content is moved from the inode to a block,
 * because only blocks can be written.
 */
export function prepareForWrite(volume: Volume, inode: Inode, size: number): void {
  enforce(volume.changeFault(inode));
  const content = volume.fs.content(inode);
  const maxFileSize = Math.min(volume.limits.maxFileSize, (content.maxBlocks ?? Infinity) * volume.disk.blockSize);
  if (size > maxFileSize) enforce(sizeFault({ ...rulesOf(volume), limits: { ...volume.limits, maxFileSize } }, size));
  if (!content.inline) return;
  content.reset();
  if (inode.size > 0) writeRange(volume, inode, content.inline.subarray(0, inode.size), 0);
}

/** The caller saves the inode. */
export function writeData(volume: Volume, inode: Inode, source: Uint8Array, position: number): void {
  if (source.length === 0) return;
  prepareForWrite(volume, inode, position + source.length);
  if (position > inode.size) grow(volume, inode, position);
  for (let done = 0; done < source.length; done += CHUNK_BYTES) {
    writeRange(
      volume,
      inode,
      source.length > CHUNK_BYTES ? source.subarray(done, done + CHUNK_BYTES) : source,
      position + done,
    );
    volume.limitMemory();
  }
}

/** The caller saves the inode. */
export function resize(volume: Volume, inode: Inode, size: number): void {
  prepareForWrite(volume, inode, size);
  if (size > inode.size) {
    grow(volume, inode, size);
    return;
  }
  volume.fs.content(inode).truncate(Math.ceil(size / volume.disk.blockSize));
  inode.size = size;
  clearTail(volume, inode);
}

export function requireFile(inode: Inode): Inode {
  if (inode.type === "directory") throw refusal("EISDIR", "is a directory");
  if (inode.type !== "file") throw refusal("EINVAL", `is a ${inode.type}, not a regular file`);
  return inode;
}

/** A file's bytes as a device. The parts that damage makes unreadable read as zeros. */
export function fileBytes(volume: Volume, inode: Inode, onDamage?: (cause: string) => void): Readable {
  return {
    size: inode.size,
    dataSpans: () => catchingDamage(() => dataSpans(volume, inode), onDamage) ?? [],
    read(target, position) {
      if (catchingDamage(() => readData(volume, inode, target, position), onDamage) !== undefined) return;
      const { blockSize } = volume.disk;
      for (let at = 0; at < target.length; at += blockSize) {
        const piece = target.subarray(at, at + blockSize);
        if (catchingDamage(() => readData(volume, inode, piece, position + at)) === undefined) piece.fill(0);
      }
    },
  };
}

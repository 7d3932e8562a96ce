import { Bitset } from "../base/bitset";
import { CHUNK_BYTES, isZero } from "../base/buffers";
import { refusal } from "../base/errors";
import { counted, sum } from "../base/quantities";
import { encloses, endOf, type Span } from "../base/run-set";
import type { Fault } from "../check/survey";
import { readBytes } from "../device/device";
import { ClaimWalker } from "../parts/claims";
import type { Content, Run } from "../seam/file-system";
import type { Inode } from "../seam/inode";
import { Volume } from "../volume/volume";
import { claimsOf, inodesOf, type Job, type Mender, type Workshop } from "./workshop";

interface Piece extends Run {
  /** Its blocks belong to another, or lie where they may not. */
  readonly mustCopy: boolean;
}

/** Splits runs into what an inode may keep and what it must copy, and marks the former as taken. */
function divide(volume: Volume, inode: Inode, runs: readonly Run[], taken: Bitset): Piece[] {
  const pool = volume.fs.blocks.poolFor?.(inode.type === "directory" ? "directory" : "data");
  const sizeInBlocks = inode.type === "directory" ? Infinity : Math.ceil(inode.size / volume.disk.blockSize);
  const pieces: Piece[] = [];
  for (const run of runs) {
    for (let start = run.start; start < endOf(run);) {
      const isTaken = taken.has(start);
      const end = pool ? start + 1 : taken.find(!isTaken, start, endOf(run));
      const piece = { ...run, logical: run.logical + start - run.start, start, count: end - start };
      const mustCopy = isTaken || (pool !== undefined && !encloses(pool, piece));
      if (!isTaken) taken.fill(start, piece.count, true);
      // Past the size, another's block is a stray pointer and none of this file's content.
      const count = isTaken ? Math.min(piece.count, sizeInBlocks - piece.logical) : piece.count;
      if (count > 0) pieces.push({ ...piece, count, mustCopy });
      start = end;
    }
  }
  return pieces;
}

function mapPiece(volume: Volume, inode: Inode, content: Content, piece: Piece): void {
  const { disk } = volume;
  for (let done = 0; done < piece.count;) {
    const logical = piece.logical + done;
    let span = { start: piece.start + done, count: Math.min(piece.count - done, content.prepare(logical)) };
    if (piece.mustCopy) {
      const wanted = Math.min(span.count, CHUNK_BYTES / disk.blockSize);
      const copy = volume.fs.blocks.allocate(wanted, inode.type === "directory" ? "directory" : "data");
      // The repair has been writing to the fixed regions, so what a file had there is taken from before it.
      const origin = volume.fs.regions().some((region) => encloses(region, { start: span.start, count: 1 }))
        ? disk.store.device
        : disk;
      disk.write(
        readBytes(origin, span.start * disk.blockSize, copy.count * disk.blockSize),
        copy.start * disk.blockSize,
      );
      span = copy;
    }
    content.map({ ...span, logical, unwritten: piece.unwritten });
    done += span.count;
    volume.relieve();
  }
}

/** A pointer past the last block that finds data in the file may be right, and the superblock's count wrong. */
function requireNothingBeyond({ disk, fs }: Volume, faults: readonly Fault[]): void {
  const holdsData = ({ start }: Span): boolean =>
    start >= fs.blockCount && (start + 1) * disk.blockSize <= disk.size && !isZero(disk.view(start));
  const beyond = faults.flatMap((fault) => fault.blocks ?? []).find(holdsData);
  if (beyond) throw refusal("EINVAL", `block ${beyond.start} holds data, so the superblock may count too few blocks`);
}

function remap(
  { volume, survey }: Workshop,
  inode: Inode,
  pieces: readonly Piece[],
  oldMapping: readonly number[],
): void {
  for (const block of oldMapping) if (!survey.shared.has(block)) volume.fs.blocks.release(block, 1);
  const content = volume.fs.content(inode);
  content.reset();
  for (const piece of pieces) mapPiece(volume, inode, content, piece);
  volume.save(inode);
}

/**
 * Builds an inode's mapping anew from the pointers that make sense. A block with several owners stays with the first,
 * and each of the others gets a copy. All are read before any is changed.
 */
export const mendMappings: Mender = (workshop, faults) => {
  const { volume, namer } = workshop;
  const { fs } = volume;
  // What belongs to the format itself keeps its blocks, whoever else claims them.
  const affected = new Set(
    inodesOf(faults).filter((inode) => !workshop.survey.system.has(inode) && !workshop.hopeless.has(inode)),
  );
  const brokenWithin = new Set(faults.map((fault) => fault.inode));
  const taken = Bitset.ofLength(fs.blockCount);
  for (const region of fs.regions()) taken.fill(region.start, region.count, true);
  new ClaimWalker(fs).scan((inode, start, count, what) => {
    if (what === "attributes" || !affected.has(inode.number)) taken.fill(start, count, true);
  });

  const walker = new ClaimWalker(fs);
  return [...affected].flatMap((number): Job[] => {
    const inode = volume.inode(number);
    const { runs, mapping } = claimsOf(walker, inode);
    const pieces = divide(volume, inode, runs, taken);
    const copied = sum(pieces, (piece) => (piece.mustCopy ? piece.count : 0));
    const keepsAll = copied === 0 && sum(pieces, (piece) => piece.count) === sum(runs, (run) => run.count);
    if (keepsAll && !brokenWithin.has(number) && !mapping.some((block) => taken.has(block))) {
      for (const block of mapping) taken.add(block);
      return [];
    }
    const label = namer.labelOf(number);
    const purpose =
      copied > 0 ? `give ${label} its own copy of ${counted(copied, "block")}` : `drop the bad pointers of ${label}`;
    const run = (): string[] => {
      requireNothingBeyond(
        volume,
        faults.filter((fault) => fault.inode === number),
      );
      remap(workshop, inode, pieces, mapping);
      return [purpose];
    };
    return [{ key: `remap ${number}`, purpose, run }];
  });
};

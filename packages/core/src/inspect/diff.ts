import { alignedSpan, RunSet, type Span } from "../base/run-set";
import type { ProgressCallback } from "../base/steps";
import { type Bytes, decode } from "../base/text";
import { chunksOf, readBytes } from "../device/device";
import { ClaimWalker } from "../parts/mapping/claims";
import type { InodeType } from "../seam/inode";
import { viewBitmaps } from "./bitmap";
import { diffFiles, type FileChange, type Side } from "./diff-files";
import { fieldsOf, type FieldView } from "./fields";
import { slotFieldsOf } from "./inode";

export interface FieldChange {
  field: string;
  old: string | null;
  new: string | null;
}

export interface InodeChange {
  inode: number;
  path?: string | undefined;
  change: "allocated" | "freed" | "changed";
  fields: FieldChange[];
}

export interface EntryChange {
  directory: string;
  name: string;
  /**
   * The inode number in the entry, in the old image and in the new image. It is null where the entry does not exist.
   */
  old: number | null;
  new: number | null;
}

export interface BitmapChange {
  of: "block" | "inode";
  now: "used" | "free";
  runs: Span[];
}

export interface ImageDiff {
  /** Whether every byte is the same. If only files are compared, whether all files are the same. */
  same: boolean;
  /** Describes the difference in format or geometry, if there is one. Only files and counters are then compared. */
  unlike?: string | undefined;
  files: FileChange[];
  inodes: InodeChange[];
  entries: EntryChange[];
  bitmaps: BitmapChange[];
  /** Fields of the superblock, and of any group descriptors. */
  counters: (FieldChange & { struct: string })[];
  /** Every block that differs, grouped by what it holds in the new image. */
  blocks: { holds: string; runs: Span[] }[];
}

function changedFields(before: readonly FieldView[], after: readonly FieldView[]): FieldChange[] {
  const [old, now] = [before, after].map((fields) => new Map(fields.map(({ name, text }) => [name, text])));
  return [...new Set([...now!.keys(), ...old!.keys()])]
    .map((field) => ({ field, old: old!.get(field) ?? null, new: now!.get(field) ?? null }))
    .filter((change) => change.old !== change.new);
}

function differingBlocks({ volume: a }: Side, { volume: b }: Side, tick: ProgressCallback | undefined): RunSet {
  const { blockSize } = b.disk;
  const blocks = new RunSet();
  const size = Math.min(a.disk.size, b.disk.size);
  const withData = [a, b].flatMap(({ disk }) => disk.dataSpans()).map((span) => alignedSpan(span, blockSize));
  for (const { start, count } of RunSet.of(withData).within(0, size)) {
    for (const { bytes, position } of chunksOf(a.disk, start, count)) {
      tick?.({ task: "compare", done: position, total: size });
      const other = readBytes(b.disk, position, bytes.length);
      if (bytes.equals(other)) continue;
      for (let at = 0; at < bytes.length; at += blockSize) {
        if (!bytes.subarray(at, at + blockSize).equals(other.subarray(at, at + blockSize)))
          blocks.add((position + at) / blockSize, 1);
      }
    }
  }
  return blocks;
}

function inodesInUse({ inspector, volume }: Side): Map<number, InodeType> {
  const types = new Map<number, InodeType>();
  inspector.attempt(() => volume.fs.inodes.scan((inode) => types.set(inode.number, inode.type)));
  return types;
}

function entriesOf({ inspector, volume }: Side, number: number, type: InodeType | undefined): Map<Bytes, number> {
  const entries = type === "directory" ? inspector.attempt(() => volume.directory(number).directory.entries()) : [];
  return new Map(entries?.map(({ name, inode }) => [name, inode]));
}

function diffInodes(old: Side, now: Side, diff: ImageDiff): void {
  const [before, after] = [inodesInUse(old), inodesInUse(now)];
  const rawOf = ({ volume }: Side, number: number): Buffer => volume.fs.inodes.read(number)?.raw ?? Buffer.alloc(0);
  for (const inode of [...new Set([...before.keys(), ...after.keys()])].toSorted((a, b) => a - b)) {
    const path = now.inspector.pathOf(inode) ?? old.inspector.pathOf(inode);
    const change = before.has(inode) ? (after.has(inode) ? "changed" : "freed") : "allocated";
    if (change !== "changed" || !rawOf(old, inode).equals(rawOf(now, inode))) {
      const fields = changedFields(
        slotFieldsOf(old.inspector, old.volume, inode),
        slotFieldsOf(now.inspector, now.volume, inode),
      ).filter((each) => change === "changed" || ![null, "0"].includes(each.new));
      diff.inodes.push({ inode, path, change, fields: change === "freed" ? [] : fields });
    }
    const [was, is] = [entriesOf(old, inode, before.get(inode)), entriesOf(now, inode, after.get(inode))];
    for (const name of new Set([...was.keys(), ...is.keys()])) {
      if (was.get(name) === is.get(name)) continue;
      diff.entries.push({
        directory: path ?? `inode ${inode}`,
        name: decode(name),
        old: was.get(name) ?? null,
        new: is.get(name) ?? null,
      });
    }
  }
}

function diffBitmaps(old: Side, now: Side): BitmapChange[] {
  const [before, after] = [old, now].map(({ inspector, volume }) => viewBitmaps(inspector, volume));
  const common = (a: readonly Span[] = [], b: readonly Span[] = []): Span[] => {
    const set = RunSet.of(b);
    return a.flatMap(({ start, count }) => set.within(start, count));
  };
  const changes = (["block", "inode"] as const).flatMap((of): BitmapChange[] => [
    { of, now: "used", runs: common(before![`${of}s`]?.free, after![`${of}s`]?.used) },
    { of, now: "free", runs: common(before![`${of}s`]?.used, after![`${of}s`]?.free) },
  ]);
  return changes.filter(({ runs }) => runs.length > 0);
}

/** Compares the fields of fixed structures other than inodes. A change that a backup repeats is listed only once. */
function diffCounters(old: Side, now: Side, changed: RunSet): ImageDiff["counters"] {
  const counters = new Map<string, ImageDiff["counters"][number]>();
  for (const region of now.volume.fs.regions().filter(({ structsIn, holdsInodes }) => structsIn && !holdsInodes)) {
    for (const { start, count } of changed.within(region.start, region.count)) {
      for (let block = start; block < start + count; block++) {
        for (const { struct, offset, label } of region.structsIn?.(block) ?? []) {
          const [before, after] = [old, now].map(({ volume }) => fieldsOf(struct, volume.disk.view(block), offset));
          for (const change of changedFields(before!, after!)) {
            if (!counters.has(label + change.field)) counters.set(label + change.field, { struct: label, ...change });
          }
        }
      }
    }
  }
  return [...counters.values()];
}

function blocksByHolder({ inspector, volume }: Side, changed: RunSet): ImageDiff["blocks"] {
  const holders = new Map<string, RunSet>();
  const held = new RunSet();
  const note = (holds: () => string, start: number, count: number): void => {
    for (const span of changed.within(start, count)) {
      const runs = holders.get(holds()) ?? new RunSet();
      holders.set(holds(), runs);
      for (const set of [runs, held]) set.add(span.start, span.count);
    }
  };
  for (const { name, start, count } of volume.fs.regions()) note(() => name, start, count);
  inspector.attempt(() =>
    new ClaimWalker(volume.fs).scan(({ number }, start, count, what) => {
      const role = what === "attributes" ? "attributes of " : "start" in what ? "" : "mapping of ";
      note(() => role + (inspector.pathOf(number) ?? `inode ${number}`), start, count);
    }),
  );
  const unowned = changed.spans().flatMap(({ start, count }) => held.gapsWithin(start, count));
  return [
    ...[...holders].map(([holds, runs]) => ({ holds, runs: runs.spans() })),
    ...(unowned.length > 0 ? [{ holds: "nothing (free space)", runs: unowned }] : []),
  ];
}

type Shape = readonly [format: string, blocks: number, blockSize: number, inodes: number, bytes: number];

function shapeOf({ volume: { format, fs, disk } }: Side): Shape {
  return [format.name, fs.blockCount, disk.blockSize, fs.inodes.total, disk.size];
}

function describeShape([format, blocks, blockSize, inodes, bytes]: Shape): string {
  return `${format} with ${blocks} blocks of ${blockSize} bytes and ${inodes} inodes, in ${bytes} bytes`;
}

/** Describes how the format or the geometry changed. Returns undefined if both are the same. */
function shapeChange(old: Side, now: Side): string | undefined {
  const [before, after] = [shapeOf(old), shapeOf(now)];
  const isSame = before.every((value, index) => value === after[index]);
  return isSame ? undefined : `${describeShape(before)} -> ${describeShape(after)}`;
}

/** What changed between two images, from files down to blocks. */
export function diffSides(old: Side, now: Side, tick?: ProgressCallback, filesOnly = false): ImageDiff {
  const unlike = filesOnly ? undefined : shapeChange(old, now);
  const changed = unlike || filesOnly ? undefined : differingBlocks(old, now, tick);
  const diff: ImageDiff = {
    same: changed?.isEmpty === true,
    unlike,
    files: [],
    inodes: [],
    entries: [],
    bitmaps: [],
    counters: [],
    blocks: [],
  };
  if (diff.same) return diff;
  diff.files = diffFiles(old, now, tick, filesOnly);
  if (filesOnly) return { ...diff, same: diff.files.length === 0 };
  if (changed) {
    diffInodes(old, now, diff);
    return {
      ...diff,
      bitmaps: diffBitmaps(old, now),
      counters: diffCounters(old, now, changed),
      blocks: blocksByHolder(now, changed),
    };
  }
  const [before, after] = [old, now].map(({ inspector }) => inspector.overview().superblock);
  const isSameStruct = old.volume.format.superblock.struct === now.volume.format.superblock.struct;
  return {
    ...diff,
    counters: isSameStruct ? changedFields(before!, after!).map((change) => ({ struct: "superblock", ...change })) : [],
  };
}

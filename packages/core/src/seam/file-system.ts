// seam/: the interfaces at which the engine and a format meet.
import type { Bits, Bitset } from "../base/bitset";
import type { Attribute } from "../base/metadata";
import { RunSet, type Span } from "../base/run-set";
import type { PlacedStruct, Struct } from "../base/struct";
import type { Bytes } from "../base/text";
import type { Checking, Labelling, Maintenance, MountState, Repairing, Writing } from "./capabilities";
import type { Conventions } from "./conventions";
import type { FileType, Inode, InodeType } from "./inode";
import type { Limits } from "./limits";
import type { Site } from "./site";

/** Blocks `start..start+count` hold a file's blocks from `logical` on. */
export interface Run extends Span {
  readonly logical: number;
  /** Allocated ahead of use; reads as zeros. */
  readonly unwritten?: boolean;
}

/** The file blocks that runs map. */
export function fileBlocksOf(runs: readonly Run[]): RunSet {
  return RunSet.of(runs.map(({ logical, count }) => ({ start: logical, count })));
}

/** The part of a run that lies in file blocks `from..to`, which must not be empty. */
export function clipped(run: Run, from: number, to: number): Run {
  const first = Math.max(from, run.logical);
  const end = Math.min(to, run.logical + run.count);
  if (end - first === run.count) return run;
  return { logical: first, start: run.start + first - run.logical, count: end - first, unwritten: run.unwritten };
}

/** A block of pointers or extents. Depth 1 points at data. */
export interface MappingBlock {
  readonly block: number;
  readonly depth: number;
  /** The first block of the file that it covers. */
  readonly logical: number;
}

/** One pointer or extent as it is stored. At depth 0 it names data. */
export interface Pointer extends Run {
  readonly depth: number;
  readonly site: Site;
}

/** Told of each block that an inode claims, parents before children, in file order. */
export interface ClaimVisitor {
  data(run: Run): void;
  /** Returns whether to look inside. */
  mapping(node: MappingBlock): boolean;
}

/** Where one inode's bytes lie. Changes go into the inode, which the caller then writes. */
export interface Content {
  /** Bytes that lie in the inode itself. Such content has no blocks until it is `reset`, and asked for anew. */
  readonly inline?: Buffer | undefined;
  /** Where this inode cannot reach the size that the format allows. */
  readonly maxBlocks?: number;
  /** Blocks past the size belong to the format, and are no sign of a wrong size. */
  readonly extendsPastSize?: boolean;
  /** `map` takes runs that are `unwritten`. */
  readonly keepsUnwritten?: boolean;
  /** The mapped parts of file blocks `from..to`, in order. */
  runs(from: number, to: number): Run[];
  /** Makes the mapping blocks that `logical` needs, and tells how many blocks from there need no more. */
  prepare(logical: number): number;
  /** Maps a run within what `prepare` allowed, over whatever was mapped there. */
  map(run: Run): void;
  /** Releases every block from `logical` on, and the mapping blocks left idle. */
  truncate(logical: number): void;
  /** Makes file blocks `from..to` a hole, where the format has holes. */
  punch(from: number, to: number): void;
  /** Forgets all mappings and releases nothing. */
  reset(): void;
  walk(visitor: ClaimVisitor): void;
  /** Walks a block that nothing points at, as if it were this inode's mapping block for what starts at `logical`. */
  walkFrom?(block: number, logical: number, visitor: ClaimVisitor): void;
  /** All that a mapping block holds, or without one the inode: stale and impossible pointers too, but no holes. */
  pointersIn?(node?: MappingBlock): Pointer[];
  structsIn(node: MappingBlock): PlacedStruct[];
}

export interface Entry {
  readonly name: Bytes;
  readonly inode: number;
  /** Where the format repeats the inode's type in the entry. */
  readonly type?: InodeType;
}

/** One directory's entries, with "." and ".." where stored. Changes may alter its inode, which the caller writes. */
export interface Directory {
  /** It has none, though the format would give one to a directory that outgrew a block. */
  readonly lacksIndex?: boolean;
  /** With `thorough`, it also checks what a listing does not need, such as an index. */
  entries(thorough?: boolean): Entry[];
  /** Those in one block; undefined if it is not laid out as a directory's. */
  entriesIn(logical: number): Entry[] | undefined;
  find(name: Bytes): Entry | undefined;
  /** The name is valid and not yet present. The caller writes `target` afterwards. */
  insert(name: Bytes, target: Inode): void;
  /** The name is present. */
  remove(name: Bytes): void;
  /** Lays out a directory that has no blocks. If `compact`, it takes as few as it can, and so no index. */
  initialise(parent: number, compact?: boolean): void;
  setParent(parent: number): void;
  structsIn(logical: number, bytes: Buffer): PlacedStruct[];
}

export interface Inodes {
  /** The numbers that an entry may name, in use or not. */
  readonly numbers: Span;
  /** As the format counts them, reserved ones too. */
  readonly total: number;
  /** Undefined if it is free. */
  read(number: number): Inode | undefined;
  write(inode: Inode): void;
  /** What the slot of an inode that `scan` passes over still holds, unless that is just the record of a deletion. */
  remains(number: number): Inode | undefined;
  /** Writes such remains back as an inode in use. It leaves bitmaps and counters alone. */
  revive(inode: Inode): void;
  /** Makes a slot free, and likewise leaves the rest alone. */
  clear(number: number): void;
  /** Visits those in use, in order. An inode is valid only during its visit. */
  scan(visit: (inode: Inode) => void): void;
  /** Takes a free inode, or the one named. It must be written before the next is taken. */
  allocate(type: FileType, number?: number): Inode;
  /** The lowest free number at or after `from` that `allocate` could take, if there is one. */
  nextFree(from: number): number | undefined;
  /** Its content is released already. */
  release(inode: Inode): void;
  freeCount(): number;
  /** The stored inode bitmap, by inode number, if there is one. */
  readonly recorded: Bits | undefined;
  /** Takes `used` as the truth from now on. */
  adopt(used: Bitset): void;
  /** Where a slot lies in the image; undefined for an inode that is not stored. */
  locate(number: number): { readonly struct: Struct; readonly position: number } | undefined;
}

/** Extended attributes, with names and values as Linux's system calls give them. */
export interface Attributes {
  read(inode: Inode): Attribute[];
  /** Replaces them all. The caller writes the inode. */
  write(inode: Inode, attributes: readonly Attribute[]): void;
  /** The blocks that the inode claims for them. Inodes may share these. */
  blocksOf(inode: Inode): readonly number[];
  structsIn(block: number): PlacedStruct[];
}

/** Records of how much each owner uses. */
export interface Quotas {
  /** Call it just before an inode is written, or with no `inode` just before it is released. It may need blocks. */
  account(number: number, inode: Inode | undefined): void;
}

/** Sets of inodes to which a directory can confine its entries. */
export interface Projects {
  /** Gives a new inode what it inherits from its directory. The caller writes it. */
  inherit(directory: Inode, inode: Inode): void;
  /** Throws EXDEV unless an existing inode may get a name in the directory. */
  requireAdmission(directory: Inode, inode: Inode): void;
}

/** What a block is for: content, or a mapping block of this depth. */
export type Purpose = "data" | "directory" | number;

export interface Allocator {
  /** Takes at least one block and at most `wanted`, or throws ENOSPC. */
  allocate(wanted: number, purpose: Purpose): Span;
  release(start: number, count: number): void;
  /** Where blocks for a purpose must lie, if not just anywhere. */
  poolFor?(purpose: Purpose): Span & { readonly name: string };
  freeCount(): number;
  /** The stored block bitmap, by block number, if there is one. */
  readonly recorded: Bits | undefined;
  /** Takes `used` as the truth from now on. */
  adopt(used: Bitset): void;
}

/** Blocks that belong to the format itself. */
export interface Region extends Span {
  /** The name is for display only. Code that looks for a region uses `role`. */
  readonly name: string;
  readonly role?: "block-bitmap" | "inode-bitmap" | "backup-superblock" | undefined;
  readonly holdsInodes?: boolean;
  /** Nothing here knows what it holds, so it is only ever copied. */
  readonly isForeign?: boolean;
  /** How many blocks at its end are marked as never used, so that they may hold anything. */
  readonly unused?: number;
  /** For a bitmap: the item that its first bit stands for. */
  readonly firstBit?: number;
  /** Item n has bit n ^ bitMask, counting each byte's bits from its lowest. */
  readonly bitMask?: number;
  readonly structsIn?: (block: number) => PlacedStruct[];
}

/** A range of blocks that is managed apart: a pool or a group. */
export interface Zone extends Span {
  readonly name: string;
  readonly free: number;
}

/** An open image. It works with inode numbers, block runs and directory entries, and never sees a path. */
export interface FileSystem {
  readonly limits: Limits;
  readonly conventions: Conventions;
  readonly blockCount: number;
  readonly root: number;
  readonly inodes: Inodes;
  readonly blocks: Allocator;
  regions(): Region[];
  zones?(): Zone[];
  content(inode: Inode): Content;
  directory(inode: Inode): Directory;
  /** For each kind of work, the reason that it cannot be done on this readable image. `repairing` is valid after a check. */
  readonly unsupported?: Readonly<Record<"checking" | "repairing" | "writing", string | undefined>>;

  // Structures that only some formats have.
  readonly attributes?: Attributes;
  readonly quotas?: Quotas | undefined;
  readonly projects?: Projects | undefined;
  readonly labelling?: Labelling;
  readonly mountState?: MountState;

  // What the format adds to each kind of work.
  readonly writing?: Writing;
  readonly checking?: Checking;
  readonly repairing?: Repairing;
  readonly maintenance?: Maintenance;
}

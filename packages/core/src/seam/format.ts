import type { Attribute } from "../base/metadata";
import type { Statement } from "../base/statement";
import type { Struct } from "../base/struct";
import type { Time } from "../base/time";
import type { Readable } from "../device/device";
import type { Disk } from "../device/disk";
import type { Change } from "../device/store";
import type { FileSystem } from "./file-system";
import type { Limits } from "./limits";
import type { Problem, Report } from "./problem";
import type { Resizer } from "./resizing";
import type { Conventions } from "./conventions";

/** What a tree needs, or an empty file system offers. Both count the root. */
export interface Capacity {
  readonly files: number;
  readonly directories: number;
  readonly blocks: number;
}

/** Choices that only some formats have, as the user wrote them. */
export interface Settings {
  readonly magic?: number;
  readonly label?: string;
  readonly uuid?: string;
  /** The percentage of blocks kept for root. */
  readonly reserve?: number;
  /** Each a name, with "^" before it to turn it off. */
  readonly features?: readonly string[];
  readonly inodeSize?: number;
  readonly bytesPerInode?: number;
  /** In bytes. */
  readonly journalSize?: number;
  /** Further options, in a form that the format defines. The engine passes them on without reading them. */
  readonly tuning?: unknown;
}

export interface LayoutRequest {
  readonly blockSize: number;
  readonly blocks: number;
  /** The inode count that the user asked for. */
  readonly inodes: number | undefined;
  /** What must fit. With no inode count given, the format picks at least enough for this. */
  readonly demand: Capacity;
  /** Make no more inodes than the demand needs. */
  readonly tight: boolean;
  readonly settings: Settings;
  /** The superblock of an image that this one replaces. All in it that does not follow from the size is kept. */
  readonly like?: Buffer | undefined;
}

/** A geometry worked out for a request. It may be too small to use; the engine compares `holds` with the demand. */
export interface PlannedLayout {
  readonly inodes: number;
  /** What the user should know of it. */
  readonly notes?: readonly string[];
  /** Where the settings make it other than what was asked for. */
  readonly formatName?: string;
  holds(demand: Capacity): boolean;
  /** Writes an empty file system to a disk of zeros, but for the root, which the engine makes. `entropy` is 32 bytes for whatever must be unique. */
  write(disk: Disk, now: Time, entropy: Buffer): void;
  /** Runs once the content is in. */
  finish?(disk: Disk): void;
}

/** A file as the planner sees it: the spans of its blocks that hold data. */
export interface FileShape {
  readonly isSymlink: boolean;
  readonly size: number;
  readonly spans: readonly { readonly start: number; readonly count: number }[];
}

/** What a new file system of one block size can hold, and what things cost in it. */
export interface Sizing {
  readonly limits: Limits;
  readonly conventions: Conventions;
  readonly maxBlocks: number;
  readonly maxInodes: number;
  /** Data and mapping blocks: never too few, and exact where that can be known. */
  fileBlocks(file: FileShape): number;
  /** The same for a directory that receives these names in this order. */
  directoryBlocks(names: readonly string[]): number;
  attributeBlocks?(attributes: readonly Attribute[]): number;
}

/** What a superblock should hold, where its own bytes are outvoted. */
export interface BetterSuperblock {
  readonly bytes: Buffer;
  /** The backup that it comes from, if it does. */
  readonly source?: BackupChoice;
  /** Changes to other structures that go with it. */
  readonly otherChanges?: readonly Change[];
  readonly step: RecoveryStep;
  /** No checksum proves the stored superblock wrong, so the engine first tests this one against the whole image. */
  readonly isInferred?: boolean;
  /** Set if the stored superblock's checksum verifies. It keeps the stored bytes, and only reports the conflict. */
  readonly ifStoredVerifies?: BetterSuperblock | undefined;
}

/** The backup superblock that the user chose. Without `blockSize`, each size is tried; without `block`, each position. */
export interface BackupChoice {
  readonly block?: number | undefined;
  readonly blockSize?: number | undefined;
}

/** Something that was done in memory before an image could be read. */
export interface RecoveryStep {
  /** Why, as a check tells it. Unless that is `outvoted`, the step is routine, and any writer commits it. */
  readonly problem: Problem;
  /** What, as a repair tells it. */
  readonly action: Statement | string;
  /** It could be done only in part. Salvage and dumps go on from there, and all else is refused. */
  readonly isUnfinished?: boolean;
}

/** Of several formats that recognise a device, the one with the fewest doubts is taken, and then the one that it fits best. */
export interface Recognition {
  readonly doubts: number;
  /** Costs a pass over the image. */
  readonly misfit: () => number;
}

export interface SuperblockShape {
  readonly struct: Struct;
  readonly position: number;
  /** What its field with the role "magic" may hold. There may be none. */
  readonly magics: readonly (number | bigint)[];
  /** The field that counts the blocks. */
  readonly blockCount?: string;
}

export interface Format {
  readonly name: string;
  readonly description: string;
  /** Those that `mkfs` offers. */
  readonly blockSizes: readonly number[];
  readonly defaultBlockSize: number;
  /** Where the default depends on the size asked for. */
  blockSizeForImage?(size: number): number;
  /** The size that its own mkfs makes, which ours takes unless it is given one or the content needs more. */
  readonly defaultBlocks?: number | undefined;
  readonly settings: readonly (keyof Settings)[];
  /** Which of several with one name this is; the first has none. */
  readonly edition?: string | undefined;
  /** The structs beside the superblock, where they are the same in every image. */
  readonly structs?: readonly Struct[];
  /** With too little room for the inodes asked for, it makes fewer instead of failing. */
  readonly trimsInodes?: boolean;
  readonly superblock: SuperblockShape;
  /** What `mkfs -O` calls its checksums, if it has any. */
  readonly checksumFeature?: string;
  /** Whether a superblock is of this format. */
  probe(superblock: Buffer): boolean;
  /** Where `probe` proves too little: looks further, and gives undefined unless the device is of this format. */
  recognise?(device: Readable): Recognition | undefined;
  /** Holds the superblock, which may be gone, against its checksum and its copies. Undefined if it stands. */
  betterSuperblock?(device: Readable): BetterSuperblock | undefined;
  /** The chosen backup, or else the newest one. Unlike `betterSuperblock`, it needs no proof that the backup is current. */
  backupSuperblock?(device: Readable, choice?: BackupChoice): BetterSuperblock | undefined;
  /** Throws damage if the superblock gives none that can be used. */
  blockSizeOf(superblock: Buffer): number;
  /** Finishes what a driver left undone, such as its journal, within the open transaction. */
  recover?(disk: Disk): RecoveryStep[];
  /** Throws damage if the geometry makes no sense. It allocates nothing from the counts that it reads. */
  open(disk: Disk, report: Report): FileSystem;
  sizing(blockSize: number, settings: Settings, like?: Buffer): Sizing;
  layout(request: LayoutRequest): PlannedLayout;
  /** A format without one is resized by rebuilding it. */
  resizer?(disk: Disk): Resizer;
}

// volume/: a file system as users know it: paths, names, file data and permissions, changed in transactions.
import { isDeepStrictEqual } from "node:util";
import { spansOf } from "../base/bitset";
import { withSubject, damage, catchingDamage, type InodekitError, refusal, unsupported } from "../base/errors";
import type { Attribute } from "../base/metadata";
import { RunSet } from "../base/run-set";
import type { Steps, ProgressCallback } from "../base/steps";
import { fixedTime, type Time, wallTime } from "../base/time";
import type { Disk } from "../device/disk";
import type { Conventions } from "../seam/conventions";
import type { Directory, FileSystem } from "../seam/file-system";
import type { Format, RecoveryStep } from "../seam/format";
import { hasContent, type Inode } from "../seam/inode";
import type { Limits } from "../seam/limits";
import { type Report, stopAtDamage } from "../seam/problem";
import { type MissingEnd, VOLUME_FINDINGS } from "../wording/findings/volume";
import type { InodeStorage } from "./metadata";
import { enforce } from "./rules";

const OPEN_DIRECTORIES = 512;

export interface VolumeOptions {
  readonly report?: Report;
  /**
   * With "repair", an image may be changed even if it has features that inodekit can otherwise only read. With
   * "dry-run", even a read-only image may be changed, and the caller must roll back.
   */
  readonly purpose?: "repair" | "dry-run";
  /** Runs once, before anything is changed, and throws if changing would be unsafe. */
  readonly guard?: (volume: Volume) => void;
  /** If set, this time is used for every timestamp instead of the current time. */
  readonly now?: Time | undefined;
}

/** Opens the file system, and compares its size with the file's before any caller relies on its counts. */
export function openFileSystem({ format, disk }: Volume, report: Report): FileSystem {
  const fs = format.open(disk, report);
  if (!isCutOff(fs, disk)) return fs;
  const end = missingEndOf(fs, disk);
  const mayLackEnd = fs.conventions.mayLackFreeEnd === true;
  const isCorrectedInMemory = mayLackEnd && lacksOnlyFreeBlocks(fs, disk);
  const { missingEnd, missingEndIsFree, missingEndMayBeFree } = VOLUME_FINDINGS;
  const otherwise = mayLackEnd && end.isPartition ? missingEndMayBeFree : missingEnd;
  const message = isCorrectedInMemory ? missingEndIsFree(end) : otherwise(end);
  const site = { field: format.superblock.blockCount, expected: Math.floor(disk.size / disk.blockSize) };
  report({ code: "superblock-invalid", message, site, isCorrectedInMemory, isMissingEnd: true });
  return fs;
}

function missingEndOf({ blockCount }: FileSystem, { store, size, blockSize }: Disk): MissingEnd {
  return { isPartition: store.isWindow === true, presentBytes: size, neededBytes: blockCount * blockSize };
}

export function describeMissingEnd(fs: FileSystem, disk: Disk): string {
  return VOLUME_FINDINGS.missingEnd(missingEndOf(fs, disk)).text;
}

export function lacksOnlyFreeBlocks(fs: FileSystem, disk: Disk): boolean {
  const { recorded } = fs.blocks;
  if (!recorded) return false;
  const missing = catchingDamage(() => spansOf(recorded, true, Math.floor(disk.size / disk.blockSize), fs.blockCount));
  return missing !== undefined && RunSet.of(missing).without(RunSet.of(fs.regions())).isEmpty;
}

export function isCutOff(fs: FileSystem, disk: Disk): boolean {
  return fs.blockCount * disk.blockSize > disk.size;
}

/** A file system on a disk, with paths and transactions. Every change must be made inside a transaction. */
export class Volume implements InodeStorage {
  /** The image's name in messages. */
  readonly label: string;
  readonly format: Format;
  readonly disk: Disk;
  /** The corrections that made the image readable. If there are any, they are in a transaction that is still open. */
  readonly recovery: readonly RecoveryStep[];
  /** Receives progress reports from long operations. */
  readonly tick: ProgressCallback | undefined;
  readonly report: Report;
  private opened: FileSystem | undefined;

  private readonly purpose: VolumeOptions["purpose"];
  private guard: VolumeOptions["guard"];
  private readonly fixedTime: Time | undefined;
  /** The disk's change count when each open transaction began. */
  private readonly changeCounts: number[] = [];
  /** The cached directories, least recently used first. Each holds the only copy in memory of its inode. */
  private readonly directories = new Map<number, { inode: Inode; directory: Directory }>();
  private lastUsed = -1;
  /** The cached directories that callers have used since the latest transaction began. */
  private readonly touched = new Set<number>();

  constructor(
    {
      label,
      format,
      disk,
      recovery = [],
      tick,
    }: Pick<Volume, "label" | "format" | "disk"> & Partial<Pick<Volume, "recovery" | "tick">>,
    options: VolumeOptions = {},
  ) {
    [this.label, this.format, this.disk, this.recovery, this.tick] = [label, format, disk, recovery, tick];
    this.report = options.report ?? stopAtDamage;
    this.fixedTime = options.now ?? fixedTime();
    this.guard = options.guard;
    this.purpose = options.purpose;
  }

  /**
   * The file system is opened on first use, so that the checker can open it itself. A rollback may invalidate it and
   * all its objects.
   */
  get fs(): FileSystem {
    return (this.opened ??= openFileSystem(this, this.report));
  }

  /** A second volume on the same recovered disk, with other options. Throws if the file system cannot be opened. */
  openedWith(options: VolumeOptions): Volume {
    const { label, format, disk, tick } = this;
    const volume = new Volume({ label, format, disk, tick }, options);
    volume.opened = openFileSystem(volume, volume.report);
    return volume;
  }

  get conventions(): Conventions {
    return this.fs.conventions;
  }

  get limits(): Limits {
    return this.fs.limits;
  }

  now(): Time {
    return this.fixedTime ?? wallTime();
  }

  /** Reads an inode that a directory entry refers to. If the inode is free, the image is damaged. */
  inode(number: number): Inode {
    const open = this.directories.get(number);
    if (open) this.touched.add(number);
    const inode = open?.inode ?? this.fs.inodes.read(number);
    if (!inode) throw damage(VOLUME_FINDINGS.entryNamesFreeInode(number));
    if (inode.type === "unknown")
      this.report({ code: "inode-invalid", message: VOLUME_FINDINGS.unknownType(), inode: number, remedy: "inode" });
    return inode;
  }

  /** The result is valid only until the next `limitMemory`, so callers keep the number and call this again. */
  directory(number: number): { inode: Inode; directory: Directory } {
    let open = this.directories.get(number);
    if (open && number === this.lastUsed) return open;
    if (!open) {
      const inode = this.inode(number);
      if (inode.type !== "directory" && number === this.fs.root) throw damage(VOLUME_FINDINGS.rootNotDirectory());
      if (inode.type !== "directory") throw refusal("ENOTDIR", "not a directory");
      open = { inode, directory: this.fs.directory(inode) };
      if (this.changeCounts.length === 0) this.closeIdleDirectories();
    }
    this.directories.delete(number);
    this.directories.set(number, open);
    this.lastUsed = number;
    if (this.changeCounts.length > 0) this.touched.add(number);
    return open;
  }

  /**
   * The error for an inode that must not be changed. Every change ends in `save` or `release`, which enforce this.
   * Other callers check earlier only to give a better message, or to avoid writing data to free blocks.
   */
  changeFault(inode: Inode, subject?: string): InodekitError | undefined {
    const feature = this.purpose ? undefined : this.fs.writing?.protectingFeature?.(inode);
    if (feature === undefined) return undefined;
    const fact = `${subject ?? `the ${inode.type}`} uses ${feature}`;
    return unsupported(`${fact}, so inodekit cannot change it; mount the image with the kernel to change it`);
  }

  /** The error for a directory in which entries must not be added or removed. */
  entriesFault(directory: number): InodekitError | undefined {
    return this.changeFault(this.directory(directory).inode, "its directory");
  }

  save(inode: Inode): void {
    enforce(this.changeFault(inode));
    this.account(inode.number, inode);
    const open = this.directories.get(inode.number);
    if (open && open.inode !== inode) this.forget(inode.number);
    this.fs.inodes.write(inode);
  }

  /** Frees an inode and its content. */
  release(inode: Inode): void {
    enforce(this.changeFault(inode));
    if (hasContent(inode.type)) this.fs.content(inode).truncate(0);
    this.account(inode.number, undefined);
    this.forget(inode.number);
    this.fs.inodes.release(inode);
  }

  attributesOf(inode: Inode): readonly Attribute[] {
    return this.fs.attributes?.read(inode) ?? [];
  }

  setAttributes(inode: Inode, attributes: readonly Attribute[]): void {
    // The old attributes may be the only sign that the inode uses a feature, so `save` would be too late.
    enforce(this.changeFault(inode));
    if (this.limits.maxAttributeBytes > 0) this.fs.attributes?.write(inode, attributes);
  }

  /** Removes a directory from the cache. Call it if the directory's blocks were changed by other means. */
  forget(number: number): void {
    this.directories.delete(number);
  }

  /** Writes out the derived values that the format has delayed, so that the disk can be opened a second time. */
  flushed(): this {
    if (this.changeCounts.length > 0) this.fs.writing?.flush?.();
    return this;
  }

  /** Trims the directory cache, and spills changed blocks if they use too much memory. Call it between operations. */
  limitMemory(): void {
    this.closeIdleDirectories();
    if (this.disk.isOverMemoryBudget) this.flushed().disk.spill();
  }

  begin(): void {
    if (!this.disk.store.writable && this.purpose !== "dry-run") throw refusal("EROFS", "the image is open read-only");
    const obstacle = this.purpose ? undefined : this.fs.unsupported?.writing;
    if (obstacle) throw withSubject(this.label, unsupported(obstacle));
    this.guard?.(this);
    this.guard = undefined;
    this.flushed();
    this.fs.writing?.beforeChanges?.();
    this.disk.begin();
    this.changeCounts.push(this.disk.changeCount);
    this.touched.clear();
    this.lastUsed = -1;
  }

  /** If this throws, the caller must roll back. */
  commit(): void {
    this.fs.writing?.flush?.();
    this.disk.commit();
    this.changeCounts.pop();
  }

  /** Like `commit`, but pauses while it waits for readers, so that Ctrl-C can interrupt the wait. */
  *commitSteps(): Steps {
    const { gate } = this.disk.store;
    if (gate && this.disk.depth === 1) yield* gate.excludeReaders();
    this.commit();
  }

  /** Everything that a format keeps in memory is derived from its blocks, so a rollback simply opens it again. */
  rollback(): void {
    this.disk.rollback();
    if (this.changeCounts.pop() !== this.disk.changeCount) return this.reopen();
    // No block changed, but a cached directory's inode may have changed in memory.
    for (const number of this.touched) {
      const open = this.directories.get(number);
      if (open && !isDeepStrictEqual(open.inode, this.fs.inodes.read(number))) this.forget(number);
    }
  }

  /** Discards cached state if another writer has committed. Call it between transactions. */
  refresh(): void {
    if (this.disk.depth > 0 || !this.disk.store.wasChangedByAnotherWriter?.()) return;
    this.disk.dropCache();
    this.reopen();
  }

  reopen(): void {
    this.directories.clear();
    this.opened = this.format.open(this.disk, this.report);
  }

  /** Runs `work` in a transaction, which is rolled back if `work` throws. Transactions may be nested. */
  transact<Result>(work: () => Result): Result {
    this.begin();
    try {
      const result = work();
      this.commit();
      return result;
    } catch (error) {
      this.rollback();
      throw error;
    }
  }

  /** Like `transact`, for work that pauses. */
  *transactSteps<Result>(work: () => Steps<Result>): Steps<Result> {
    this.begin();
    let committed = false;
    try {
      const result = yield* work();
      yield* this.commitSteps();
      committed = true;
      return result;
    } finally {
      if (!committed) this.rollback();
    }
  }

  close(): void {
    while (this.disk.depth > 0) this.disk.rollback();
    this.disk.store.close();
  }

  /** Updates quota usage. A repair skips this, because it cannot trust the old usage and recounts it at the end. */
  private account(number: number, inode: Inode | undefined): void {
    if (!this.purpose) this.fs.quotas?.account(number, inode);
  }

  private closeIdleDirectories(): void {
    if (this.directories.size <= OPEN_DIRECTORIES) return;
    for (const number of this.directories.keys()) {
      if (this.directories.size > OPEN_DIRECTORIES / 2) this.directories.delete(number);
    }
  }
}

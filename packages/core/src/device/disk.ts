// device/: the bytes of an image: files, buffers, partitions, locks, the journal and, in this file, transactions.
//
// Formats read and change an image only through a `Disk`. A changed block does not go to the image. It is kept in the
// overlay, a map from block numbers to new contents, which every read consults first. A commit passes the overlay to
// the store, which applies it atomically (see journaled-store.ts). A rollback just discards the overlay.
//
// File data would make the overlay huge, and the journal would write it twice. But a block that was free when the
// transaction began holds nothing that a rollback needs. Allocators report such blocks, called fresh here, and writes
// to them may bypass the overlay. After a crash or a rollback they are simply free blocks again. The opposite case is a
// block that this transaction has freed: the old state still uses it. Such a block is pinned. Allocators use pinned
// blocks last, and a pinned block never becomes fresh, so writes to it stay in the overlay.
//
// Transactions nest, so that one operation of a mount or a script can fail without undoing the others. All levels share
// the overlay. An inner level records what the overlay held for each block before the level first changed it. Its
// rollback restores those entries, and its commit merges them into the parent. Only the outermost commit reaches the
// store. When the overlay outgrows its memory budget, `spill` moves its blocks to a scratch file.
import { copyOf } from "../base/buffers";
import { damage } from "../base/errors";
import { MIB } from "../base/quantities";
import { RunSet, single, type Span } from "../base/run-set";
import { finish } from "../base/steps";
import { dataOf, type Device, readBytes } from "./device";
import type { Change, Store } from "./store";
import { WriteBehind } from "./write-behind";

const CACHE_BYTES = 4 * MIB;
const OVERLAY_BYTES = 4 * MIB;

/** A changed block: either its bytes, or their position in the scratch file. */
type Pending = Buffer | number;

/** Decides which blocks are free during a repair, when the stored bitmap cannot be trusted. */
export interface BlockSupply {
  /** Allocates between 1 and `wanted` blocks within `range`. Returns undefined if none is free. */
  take(range: Span, wanted: number, purpose: "data" | "directory" | number): Span | undefined;
  release(span: Span): void;
}

/** One level of nested transactions. */
interface Level {
  /** The blocks that were free when this level began and that it has allocated. Its rollback does not need them. */
  readonly fresh: RunSet;
  /** What the overlay held for each block before this level changed it. */
  readonly undo: Map<number, Pending | undefined>;
}

/** An image as numbered blocks, with transactions. */
export class Disk {
  /** The blocks that this transaction has freed, and whose contents a rollback still needs. */
  readonly pinned = new RunSet();
  /** Increases with every change, so that a caller can detect whether anything has changed. */
  changeCount = 0;
  /** If set, collects the number of every block that is changed. */
  changedBlocks: RunSet | undefined;
  /** If set, allocators use it instead of their bitmaps, and every write is kept in the overlay. */
  supply: BlockSupply | undefined;

  /** If set, it is called for each run that is allocated, while the run still holds its old bytes. */
  onAllocated: ((start: number, count: number) => void) | undefined;

  private readonly cache = new Map<number, Buffer>();
  private readonly overlay = new Map<number, Pending>();
  private readonly levels: Level[] = [];
  private readonly writeBuffer: WriteBehind;
  private blocksInMemory = 0;
  private scratch: Device | undefined;

  constructor(
    readonly store: Store,
    readonly blockSize: number,
  ) {
    this.writeBuffer = new WriteBehind(store);
  }

  get size(): number {
    return this.store.device.size;
  }

  /** The size of the overlay, including the part that is in the scratch file. */
  get pendingBytes(): number {
    return this.overlay.size * this.blockSize;
  }

  get isOverMemoryBudget(): boolean {
    return this.blocksInMemory * this.blockSize >= OVERLAY_BYTES;
  }

  get depth(): number {
    return this.levels.length;
  }

  /** Returns a block for reading. The buffer must not be changed, and is out of date after an `edit` of the block. */
  view(block: number): Buffer {
    const pending = this.overlay.get(block);
    if (typeof pending === "object") return pending;
    let bytes = this.cache.get(block);
    if (!bytes) {
      this.checkRange(block * this.blockSize, this.blockSize);
      bytes =
        pending === undefined
          ? readBytes(this.writeBuffer, block * this.blockSize, this.blockSize)
          : this.bytesOf(pending);
      if (this.cache.size * this.blockSize >= CACHE_BYTES) this.cache.clear();
      this.cache.set(block, bytes);
    }
    return bytes;
  }

  /** Returns a block to change in place. The buffer is valid until the next `begin`, `commit` or `spill`. */
  edit(block: number): Buffer {
    const pending = this.overlay.get(block);
    if (typeof pending === "object" && (this.levels.length === 1 || this.top.undo.has(block))) {
      this.noteChanged(block, 1);
      return pending;
    }
    if (pending !== undefined || this.cache.has(block)) return this.replace(block, copyOf(this.view(block)));
    this.checkRange(block * this.blockSize, this.blockSize);
    return this.replace(block, readBytes(this.writeBuffer, block * this.blockSize, this.blockSize));
  }

  /** Like `edit`, but the block starts as zeros. */
  blank(block: number): Buffer {
    return this.replace(block, Buffer.alloc(this.blockSize));
  }

  read(target: Uint8Array, position: number): void {
    this.checkRange(position, target.length);
    this.writeBuffer.read(target, position);
    if (this.overlay.size === 0) return;
    const { blockSize } = this;
    for (let block = Math.floor(position / blockSize); block * blockSize < position + target.length; block++) {
      const pending = this.overlay.get(block);
      if (pending === undefined) continue;
      const shift = block * blockSize - position;
      this.bytesOf(pending).copy(target, Math.max(shift, 0), Math.max(-shift, 0));
    }
  }

  write(source: Uint8Array, position: number): void {
    this.checkRange(position, source.length);
    const { blockSize } = this;
    const end = position + source.length;
    for (let at = position; at < end;) {
      const block = Math.floor(at / blockSize);
      const direct = this.claimDirect(block, Math.ceil(end / blockSize));
      const stop = Math.min(end, (block + Math.max(direct, 1)) * blockSize);
      const piece = stop - at === source.length ? source : source.subarray(at - position, stop - position);
      if (direct > 0) {
        this.noteChanged(block, direct);
        this.writeBuffer.write(piece, at);
      } else if (piece.length === blockSize) this.replace(block, copyOf(piece));
      else this.edit(block).set(piece, at - block * blockSize);
      at = stop;
    }
  }

  dataSpans(): Span[] {
    const data = dataOf(this.store.device);
    for (const { start, count } of this.writeBuffer.bufferedSpans) data.add(start, count);
    for (const block of this.overlay.keys()) data.add(block * this.blockSize, this.blockSize);
    return data.spans();
  }

  /** Allocators call this for every run that they allocate. */
  noteAllocated(start: number, count: number): void {
    this.changeCount++;
    this.onAllocated?.(start, count);
    if (this.supply || !this.store.writable) return;
    for (const gap of this.pinned.gapsWithin(start, count)) this.top.fresh.add(gap.start, gap.count);
  }

  /** Allocators call this for every run that they free. */
  noteReleased(start: number, count: number): void {
    this.changeCount++;
    if (this.top.fresh.nextAbsent(start) < start + count) this.pinned.add(start, count);
  }

  begin(): void {
    const fresh = new RunSet();
    if (this.store.unpublished && this.levels.length === 0) fresh.add(0, Math.ceil(this.size / this.blockSize));
    this.levels.push({ fresh, undo: new Map() });
  }

  /** Commits the innermost transaction. If this throws, the caller must roll back. */
  commit(): void {
    const { fresh, undo } = this.top;
    const parent = this.levels.at(-2);
    if (parent) {
      for (const span of fresh.spans()) parent.fresh.add(span.start, span.count);
      if (this.levels.length > 2) {
        for (const [block, earlier] of undo) if (!parent.undo.has(block)) parent.undo.set(block, earlier);
      }
      this.levels.pop();
      return;
    }
    this.writeOutFresh();
    this.writeBuffer.flushAndCommit(() => {
      if (this.overlay.size > 0 || this.store.hasPendingWork?.()) finish(this.store.commit(this.changes()));
    });
    this.end();
  }

  rollback(): void {
    if (this.levels.length === 1) {
      this.writeBuffer.discard();
      this.cache.clear();
      this.end();
      return;
    }
    for (const [block, earlier] of this.top.undo) this.setPending(block, earlier);
    this.levels.pop();
  }

  /** Call this after another writer has changed the device. */
  dropCache(): void {
    this.cache.clear();
  }

  /** The changes that a commit would write now, in order of position. */
  changes(): Iterable<Change> {
    return this.changesTo([...this.overlay.keys()].toSorted((a, b) => a - b));
  }

  /** For each block that the innermost nested transaction changed, the span from its first to its last changed byte. */
  bytesChangedInInnermost(): Span[] {
    return [...this.top.undo].flatMap(([block, earlier]) => {
      const position = block * this.blockSize;
      const before =
        earlier === undefined ? readBytes(this.writeBuffer, position, this.blockSize) : this.bytesOf(earlier);
      const after = this.view(block);
      if (before.equals(after)) return [];
      const differs = (byte: number, at: number): boolean => byte !== before[at];
      const first = after.findIndex(differs);
      return { start: position + first, count: after.findLastIndex(differs) + 1 - first };
    });
  }

  /** The blocks that a commit would write now. */
  pendingBlocks(): RunSet {
    return RunSet.of([...this.overlay.keys()].toSorted((a, b) => a - b).map(single));
  }

  /** Frees the overlay's memory if it is over budget. No caller may still hold a buffer from `edit`. */
  spill(): void {
    if (!this.isOverMemoryBudget) return;
    if (this.levels.length === 1) this.writeOutFresh();
    for (const [block, pending] of this.overlay) {
      if (typeof pending === "number") continue;
      this.scratch ??= this.store.scratch();
      const position = this.scratch.size;
      this.scratch.write(pending, position);
      this.setPending(block, position);
    }
  }

  private get top(): Level {
    const level = this.levels[this.levels.length - 1];
    if (!level) throw new Error("the disk was changed outside a transaction");
    return level;
  }

  private noteChanged(start: number, count: number): void {
    this.changeCount++;
    this.changedBlocks?.add(start, count);
  }

  private bytesOf(pending: Pending): Buffer {
    return typeof pending === "number" ? readBytes(this.scratch!, pending, this.blockSize) : pending;
  }

  private replace(block: number, bytes: Buffer): Buffer {
    this.checkRange(block * this.blockSize, this.blockSize);
    const { undo } = this.top;
    if (this.levels.length > 1 && !undo.has(block)) undo.set(block, this.overlay.get(block));
    this.noteChanged(block, 1);
    this.setPending(block, bytes);
    return bytes;
  }

  private setPending(block: number, pending: Pending | undefined): void {
    this.cache.delete(block);
    this.blocksInMemory += Number(typeof pending === "object") - Number(typeof this.overlay.get(block) === "object");
    if (pending === undefined) this.overlay.delete(block);
    else this.overlay.set(block, pending);
  }

  /** Counts the consecutive blocks from `first` that may bypass the overlay, and drops their cached copies. */
  private claimDirect(first: number, limit: number): number {
    const end = Math.min(limit, this.top.fresh.nextAbsent(first));
    let block = first;
    while (block < end && !this.overlay.has(block)) this.cache.delete(block++);
    return block - first;
  }

  private writeOutFresh(): void {
    const { fresh } = this.top;
    const blocks = [...this.overlay.keys()].filter((block) => fresh.has(block)).toSorted((a, b) => a - b);
    for (const { bytes, position } of this.changesTo(blocks)) this.writeBuffer.write(bytes, position);
    for (const block of blocks) this.setPending(block, undefined);
  }

  private *changesTo(blocks: readonly number[]): Iterable<Change> {
    for (const block of blocks) yield { position: block * this.blockSize, bytes: this.view(block) };
  }

  private end(): void {
    this.levels.length = 0;
    this.overlay.clear();
    this.blocksInMemory = 0;
    this.pinned.clear();
    this.scratch?.close();
    this.scratch = undefined;
    this.store.gate?.admitReaders();
  }

  private checkRange(position: number, length: number): void {
    if (position + length > this.size) {
      throw damage(`block ${Math.floor((position + length - 1) / this.blockSize)} is past the end of the file`);
    }
  }
}

// device/: where bytes live, from a plain file up to blocks under a transaction, with the journal, locks and partitions.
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

/** A changed block: its bytes, or where they lie in the scratch file. */
type Pending = Buffer | number;

/** Decides which blocks are free while the stored bitmap cannot be trusted to. */
export interface BlockSupply {
  /** At least one block of `range` and at most `wanted`, if there is any. */
  take(range: Span, wanted: number, purpose: "data" | "directory" | number): Span | undefined;
  giveUp(span: Span): void;
}

/** One level of nested transactions. */
interface Level {
  /** Blocks allocated at this level, which hold nothing that a rollback would want back. */
  readonly fresh: RunSet;
  /** What the overlay held for each block before this level changed it. */
  readonly undo: Map<number, Pending | undefined>;
}

/**
 * An image as blocks, under a transaction. Changed blocks wait in an overlay that is committed or dropped whole;
 * only data for blocks that were free goes to the device early.
 */
export class Disk {
  /** Freed in this transaction, so still needed if it fails. Allocators take these last. */
  readonly pinned = new RunSet();
  /** Grows with every change, so a caller can tell whether anything happened. */
  changeCount = 0;
  /** If set, collects the number of every block that is changed. */
  changedBlocks: RunSet | undefined;
  /** If set, allocators ask it and leave their bitmaps alone, and every write waits in the overlay. */
  supply: BlockSupply | undefined;

  /** If set, told of each run that is handed out, while it still holds its old bytes. */
  onAllocated: ((start: number, count: number) => void) | undefined;

  private readonly cache = new Map<number, Buffer>();
  private readonly overlay = new Map<number, Pending>();
  private readonly levels: Level[] = [];
  private readonly behind: WriteBehind;
  private buffered = 0;
  private scratch: Device | undefined;

  constructor(
    readonly store: Store,
    readonly blockSize: number,
  ) {
    this.behind = new WriteBehind(store);
  }

  get size(): number {
    return this.store.device.size;
  }

  /** How much waits in the overlay, in memory or not. */
  get pendingBytes(): number {
    return this.overlay.size * this.blockSize;
  }

  get isCrowded(): boolean {
    return this.buffered * this.blockSize >= OVERLAY_BYTES;
  }

  get depth(): number {
    return this.levels.length;
  }

  /** A block to read. It is not to be written to, and is out of date after an `edit` of the same block. */
  view(block: number): Buffer {
    const pending = this.overlay.get(block);
    if (typeof pending === "object") return pending;
    let bytes = this.cache.get(block);
    if (!bytes) {
      this.checkRange(block * this.blockSize, this.blockSize);
      bytes =
        pending === undefined ? readBytes(this.behind, block * this.blockSize, this.blockSize) : this.bytesOf(pending);
      if (this.cache.size * this.blockSize >= CACHE_BYTES) this.cache.clear();
      this.cache.set(block, bytes);
    }
    return bytes;
  }

  /** A block to change in place. The caller may hold it until the next `begin`, `commit` or `relieve`. */
  edit(block: number): Buffer {
    const pending = this.overlay.get(block);
    if (typeof pending === "object" && (this.levels.length === 1 || this.top.undo.has(block))) {
      this.noteChanged(block, 1);
      return pending;
    }
    if (pending !== undefined || this.cache.has(block)) return this.replace(block, copyOf(this.view(block)));
    this.checkRange(block * this.blockSize, this.blockSize);
    return this.replace(block, readBytes(this.behind, block * this.blockSize, this.blockSize));
  }

  /** As `edit`, for a block that starts as zeros. */
  blank(block: number): Buffer {
    return this.replace(block, Buffer.alloc(this.blockSize));
  }

  read(target: Uint8Array, position: number): void {
    this.checkRange(position, target.length);
    this.behind.read(target, position);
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
        this.behind.write(piece, at);
      } else if (piece.length === blockSize) this.replace(block, copyOf(piece));
      else this.edit(block).set(piece, at - block * blockSize);
      at = stop;
    }
  }

  dataSpans(): Span[] {
    const data = dataOf(this.store.device);
    for (const { start, count } of this.behind.waiting) data.add(start, count);
    for (const block of this.overlay.keys()) data.add(block * this.blockSize, this.blockSize);
    return data.spans();
  }

  /** Allocators call this for every run they hand out. */
  noteAllocated(start: number, count: number): void {
    this.changeCount++;
    this.onAllocated?.(start, count);
    if (this.supply || !this.store.writable) return;
    for (const gap of this.pinned.gapsWithin(start, count)) this.top.fresh.add(gap.start, gap.count);
  }

  /** Allocators call this for every run they take back. */
  noteReleased(start: number, count: number): void {
    this.changeCount++;
    if (this.top.fresh.nextAbsent(start) < start + count) this.pinned.add(start, count);
  }

  begin(): void {
    const fresh = new RunSet();
    if (this.store.unpublished && this.levels.length === 0) fresh.add(0, Math.ceil(this.size / this.blockSize));
    this.levels.push({ fresh, undo: new Map() });
  }

  /** Folds the innermost transaction into its parent; the outermost goes to the store. If this throws, roll back. */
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
    this.behind.drainFor(() => {
      if (this.overlay.size > 0 || this.store.hasPendingWork?.()) finish(this.store.commit(this.changes()));
    });
    this.end();
  }

  rollback(): void {
    if (this.levels.length === 1) {
      this.behind.discard();
      this.cache.clear();
      this.end();
      return;
    }
    for (const [block, earlier] of this.top.undo) this.setPending(block, earlier);
    this.levels.pop();
  }

  /** For when another writer has changed the device. */
  dropCache(): void {
    this.cache.clear();
  }

  /** What a commit would write now. */
  changes(): Iterable<Change> {
    return this.changesTo([...this.overlay.keys()].toSorted((a, b) => a - b));
  }

  /** For each block whose bytes the innermost, nested transaction has changed: the span from the first of them to the last. */
  bytesChangedInTop(): Span[] {
    return [...this.top.undo].flatMap(([block, earlier]) => {
      const position = block * this.blockSize;
      const before = earlier === undefined ? readBytes(this.behind, position, this.blockSize) : this.bytesOf(earlier);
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

  /** Keeps memory bounded. Call it only where nobody holds a block from `edit`. */
  relieve(): void {
    if (!this.isCrowded) return;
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
    this.buffered += Number(typeof pending === "object") - Number(typeof this.overlay.get(block) === "object");
    if (pending === undefined) this.overlay.delete(block);
    else this.overlay.set(block, pending);
  }

  /** How many blocks from `first` may bypass the overlay. Their cached copies are dropped. */
  private claimDirect(first: number, limit: number): number {
    const end = Math.min(limit, this.top.fresh.nextAbsent(first));
    let block = first;
    while (block < end && !this.overlay.has(block)) this.cache.delete(block++);
    return block - first;
  }

  private writeOutFresh(): void {
    const { fresh } = this.top;
    const blocks = [...this.overlay.keys()].filter((block) => fresh.has(block)).toSorted((a, b) => a - b);
    for (const { bytes, position } of this.changesTo(blocks)) this.behind.write(bytes, position);
    for (const block of blocks) this.setPending(block, undefined);
  }

  private *changesTo(blocks: readonly number[]): Iterable<Change> {
    for (const block of blocks) yield { position: block * this.blockSize, bytes: this.view(block) };
  }

  private end(): void {
    this.levels.length = 0;
    this.overlay.clear();
    this.buffered = 0;
    this.pinned.clear();
    this.scratch?.close();
    this.scratch = undefined;
    this.store.gate?.admitReaders();
  }

  private checkRange(position: number, length: number): void {
    if (position + length > this.size) {
      throw damage(`block ${Math.floor((position + length - 1) / this.blockSize)} lies past the end of the file`);
    }
  }
}

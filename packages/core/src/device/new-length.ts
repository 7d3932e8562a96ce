import { RunSet, type Span } from "../base/run-set";
import { finish } from "../base/steps";
import { allocateZeros, canZeroRange, dataOf, type Device, viewAtSize } from "./device";
import { StagedWrites } from "./staged-writes";
import type { Change, Store } from "./store";

/** A store's device, extended to at least `length`. Writes past the end of the file are kept in a scratch file. */
class ExtendedDevice implements Device {
  private readonly staged: StagedWrites;
  /** The spans past the file's end that the commit is to allocate. */
  readonly zeros = new RunSet();

  constructor(
    private readonly store: Store,
    private readonly length: number,
  ) {
    this.staged = new StagedWrites(store);
  }

  get size(): number {
    return Math.max(this.store.device.size, this.length);
  }

  read(target: Uint8Array, position: number): void {
    viewAtSize(this.store.device, this.size).read(target, position);
    this.staged.overlay(target, position);
  }

  write(source: Uint8Array, position: number): void {
    const [inside, past] = this.split({ start: position, count: source.length });
    if (inside.count > 0) this.store.device.write(source.subarray(0, inside.count), position);
    this.staged.write(source.subarray(inside.count), past.start);
  }

  dataSpans(): Span[] {
    return dataOf(this.store.device).union(this.staged.covered).spans();
  }

  punch(span: Span): boolean {
    const [inside, past] = this.split(span);
    if (inside.count > 0 && !this.store.device.punch?.(inside)) return false;
    this.staged.zero(past);
    return true;
  }

  zeroRange(span: Span): boolean {
    const [inside, past] = this.split(span);
    finish(allocateZeros(this.store.device, [inside]));
    this.staged.zero(past);
    this.zeros.add(past.start, past.count);
    return true;
  }

  hasZeroRange(): boolean {
    return canZeroRange(this.store.device);
  }

  sync(): void {
    this.store.device.sync();
  }

  /** Discards the staged writes. The store's own device stays open. */
  close(): void {
    this.staged.close();
    this.zeros.clear();
  }

  /** The changes before `length`, merged in order with the staged writes. Where they overlap, the change is used. */
  *merged(changes: Iterable<Change>): Iterable<Change> {
    let reached = 0;
    for (const { position, bytes } of changes) {
      if (position >= this.length) break;
      yield* this.staged.changesBetween(reached, position);
      yield { position, bytes: bytes.subarray(0, this.length - position) };
      reached = position + bytes.length;
    }
    yield* this.staged.changesBetween(reached, this.length);
  }

  /** The parts of a span before and after the file's present end. */
  private split({ start, count }: Span): [Span, Span] {
    if (start + count > this.size) throw new RangeError("an access is past the new end of the file");
    const inside = Math.max(0, Math.min(count, this.store.device.size - start));
    return [
      { start, count: inside },
      { start: start + inside, count: count - inside },
    ];
  }
}

/**
 * A store whose next commit also sets the file's length, in the same transaction.
 *
 * Until that commit, the device has the larger of the two lengths. Bytes past the old end read as zeros, and writes
 * there are kept in a scratch file and become part of the commit. Changes at or past `length` are dropped. After the
 * commit, and for a window or an unchanged length, the result behaves exactly like `store`.
 *
 * Call `close` in a `finally` block to free the scratch file. That never closes `store`, which the caller still owns.
 */
export function withLength(store: Store, length: number): Store {
  const hasPendingWork = (): boolean => !store.isWindow && store.device.size !== length;
  const extended = new ExtendedDevice(store, length);
  return {
    get device() {
      return hasPendingWork() ? extended : store.device;
    },
    writable: store.writable,
    unpublished: store.unpublished,
    isWindow: store.isWindow === true,
    gate: store.gate,
    wasChangedByAnotherWriter: () => store.wasChangedByAnotherWriter?.() === true,
    mayBeRolledBack: () => store.mayBeRolledBack?.() === true,
    hasPendingWork,
    *commit(changes) {
      if (!hasPendingWork()) return yield* store.commit(changes);
      yield* store.commit(extended.merged(changes), { length, zeros: extended.zeros.spans() });
      extended.close();
    },
    scratch: () => store.scratch(),
    close: () => extended.close(),
  };
}

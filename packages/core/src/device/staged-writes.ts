import { endOf, RunSet, type Span } from "../base/run-set";
import { finish } from "../base/steps";
import { chunksOf, type Device, writeZeros } from "./device";
import type { Change, Store } from "./store";

/**
 * Writes that are kept in a sparse scratch file until a commit. Each is stored at the position that it has in the
 * image.
 */
export class StagedWrites {
  readonly covered = new RunSet();
  private scratch: Device | undefined;

  constructor(private readonly store: Pick<Store, "scratch">) {}

  write(source: Uint8Array, position: number): void {
    if (source.length === 0) return;
    (this.scratch ??= this.store.scratch()).write(source, position);
    this.covered.add(position, source.length);
  }

  /** Copies the staged bytes over `target`, which was read from the image at `position`. */
  overlay(target: Uint8Array, position: number): void {
    for (const span of this.covered.within(position, target.length))
      this.scratch!.read(target.subarray(span.start - position, endOf(span) - position), span.start);
  }

  /** Overwrites the staged bytes within a span with zeros. */
  zero({ start, count }: Span): void {
    if (this.scratch) finish(writeZeros(this.scratch, this.covered.within(start, count)));
  }

  *changesBetween(from: number, to: number): Iterable<Change> {
    for (const { start, count } of this.covered.within(from, to - from)) {
      for (const { bytes, position } of chunksOf(this.scratch!, start, count))
        yield { position, bytes: Buffer.from(bytes) };
    }
  }

  /** Discards the staged writes, and frees the scratch file. */
  close(): void {
    this.scratch?.close();
    this.scratch = undefined;
    this.covered.clear();
  }
}

import { isZero } from "../base/buffers";
import type { Span } from "../base/run-set";
import type { Device, FileDevice, Readable } from "../device/device";
import { scratchDevice } from "../device/store";
import type { HostPath } from "../host/path";

/** Bytes of which some may be still to come. To ask for its `size` is to wait for them all. */
export interface Arriving extends Readable {
  /** How many there are, up to `end`. */
  sizeUpTo?(end: number): number;
}

export function sizeUpTo(bytes: Arriving, end: number): number {
  return bytes.sizeUpTo?.(end) ?? Math.min(end, bytes.size);
}

/**
 * Sizes must be known before an image is laid out, so a stream or a compressed archive waits in a nameless file. It is
 * filled as far as it is read, so members are taken in while another thread or program unpacks those that follow.
 */
export class Spool implements Device, Arriving {
  readonly shared: Device["shared"];
  private readonly file: FileDevice;
  private readonly pieces: Iterator<Buffer>;
  private state: "arriving" | "whole" | { readonly failure: unknown } = "arriving";

  constructor(
    pieces: Iterable<Buffer>,
    directory: HostPath,
    private readonly closeSource?: () => void,
  ) {
    this.file = scratchDevice(directory);
    this.shared = this.file.shared;
    this.pieces = pieces[Symbol.iterator]();
  }

  get size(): number {
    return this.sizeUpTo(Infinity);
  }

  sizeUpTo(end: number): number {
    while (this.state === "arriving" && this.file.size < end) this.takePiece();
    if (typeof this.state === "object") throw this.state.failure;
    return Math.min(end, this.file.size);
  }

  read(target: Uint8Array, position: number): void {
    this.sizeUpTo(position + target.length);
    this.file.read(target, position);
  }

  dataSpans(): Span[] | undefined {
    this.sizeUpTo(Infinity);
    return this.file.dataSpans();
  }

  write(): never {
    throw new Error("a spool is only read");
  }

  sync(): void {}

  close(): void {
    if (this.state === "arriving") this.stop("whole");
    this.file.close();
  }

  private takePiece(): void {
    let next: IteratorResult<Buffer>;
    try {
      next = this.pieces.next();
      // Zeros stay holes, but for the last, which gives the file its length.
      const skipped = !next.done && isZero(next.value) ? Math.max(0, next.value.length - 1) : 0;
      if (!next.done) this.file.write(next.value.subarray(skipped), this.file.size + skipped);
    } catch (failure) {
      return this.stop({ failure });
    }
    if (next.done) this.stop("whole");
  }

  private stop(state: Spool["state"]): void {
    this.state = state;
    this.pieces.return?.();
    this.closeSource?.();
  }
}

import { isZero } from "../base/buffers";
import type { Span } from "../base/run-set";
import type { Device, FileDevice, Readable } from "../device/device";
import { scratchDevice } from "../device/store";
import type { HostPath } from "../host/path";

/** Data that may still be arriving from a stream. Reading its `size` waits for the end of the stream. */
export interface IncomingBytes extends Readable {
  /** Waits until `end` bytes have arrived or the stream ends, and returns the number of bytes, at most `end`. */
  sizeUpTo?(end: number): number;
}

export function sizeUpTo(bytes: IncomingBytes, end: number): number {
  return bytes.sizeUpTo?.(end) ?? Math.min(end, bytes.size);
}

/**
 * Stores a stream or a decompressed archive in a temporary file, because all file sizes must be known before an image
 * is laid out. The file is filled only as far as it has been read. Members can therefore be parsed while another thread
 * or program is still decompressing the rest.
 */
export class Spool implements Device, IncomingBytes {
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
    throw new Error("a spool is read-only");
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
      // A piece of zeros is left as a hole. Only its last byte is written, to extend the file.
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

import { closeSync, fdatasyncSync, ftruncateSync } from "node:fs";
import { CHUNK_BYTES, isZero, ZEROS } from "../base/buffers";
import { withSubject, namingSubject, InodekitError } from "../base/errors";
import { KIB, MIB } from "../base/quantities";
import { RunSet, type Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import {
  allocatedSpans,
  hostHasZeroRange,
  isOneHole,
  punchHostHole,
  readFully,
  startWriteback,
  writeFully,
  zeroHostRange,
} from "../host/files";

/** An open file that any thread may use, with its name for messages. */
export interface SharedFile {
  readonly fd: number;
  readonly label: string;
}

/** Bytes that can be read and written anywhere. A write is durable only after `sync`. */
export interface Device {
  readonly size: number;
  read(target: Uint8Array, position: number): void;
  write(source: Uint8Array, position: number): void;
  sync(): void;
  close(): void;
  /** Closes the file early, on hosts that cannot rename another file over an open one. Only `close` may follow. */
  readonly closeBeforeRename?: (() => void) | undefined;
  /** The spans that may hold data, in order; all other bytes are zeros. Returns undefined if that is unknown. */
  dataSpans?(): Span[] | undefined;
  /** Changes the length. Only a device that is a whole host file has this method. */
  resize?(size: number): void;
  /** Turns a span into a hole, and returns whether that was possible. */
  punch?(span: Span): boolean;
  /** Allocates a span and makes it read as zeros, without writing it. Returns whether that was possible. */
  zeroRange?(span: Span): boolean;
  /** Whether `zeroRange` is expected to work. */
  hasZeroRange?(): boolean;
  /** The underlying host file, if the device's bytes are exactly the file's bytes from `origin` onward. */
  readonly shared?: { readonly file: SharedFile; readonly origin: number } | undefined;
}

export type Readable = Pick<Device, "read" | "size" | "dataSpans">;

export function readBytes(device: Pick<Device, "read">, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  device.read(bytes, position);
  return bytes;
}

export function readIfPresent(device: Readable, position: number, length: number): Buffer | undefined {
  return position >= 0 && position + length <= device.size ? readBytes(device, position, length) : undefined;
}

/** Yields a byte range in chunks. The buffer is reused, so each chunk is valid only until the next one. */
export function* chunksOf(
  device: Pick<Device, "read">,
  start: number,
  length: number,
): Generator<{ bytes: Buffer; position: number }> {
  const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, length));
  for (let position = start; position < start + length; position += buffer.length) {
    const bytes = buffer.subarray(0, Math.min(buffer.length, start + length - position));
    device.read(bytes, position);
    yield { bytes, position };
  }
}

/** The parts of a device that are not known to be holes. */
export function dataOf(device: Readable): RunSet {
  return RunSet.of(device.dataSpans?.() ?? [{ start: 0, count: device.size }]);
}

/** A device cut or extended to `size`, for reading. Bytes past the device's end are zeros. */
export function viewAtSize(device: Readable, size: number): Readable {
  return {
    size,
    read(target, position) {
      const present = Math.max(0, Math.min(target.length, device.size - position));
      if (present > 0) device.read(target.subarray(0, present), position);
      target.fill(0, present);
    },
    dataSpans: () => dataOf(device).within(0, size),
  };
}

/** Whether the range from `from` up to `end` has a byte that is not zero. */
export function holdsData(device: Readable, end = device.size, from = 0): boolean {
  for (const { start, count } of dataOf(device).within(from, end - from)) {
    for (const { bytes } of chunksOf(device, start, count)) if (!isZero(bytes)) return true;
  }
  return false;
}

export function* writeZeros(device: Pick<Device, "write">, spans: Iterable<Span>): Steps {
  for (const { start, count } of spans) {
    for (let done = 0; done < count; done += ZEROS.length) {
      device.write(ZEROS.subarray(0, count - done), start + done);
      yield;
    }
  }
}

/**
 * Spans up to this length are filled by writing zeros. That is about as fast as `zeroRange` and does not fragment the
 * host file. It also lets small structures, such as ext's reserved descriptor blocks, survive a copy that uses
 * `SEEK_DATA`.
 */
const LONGEST_WRITTEN_ZEROS = 256 * KIB;

/** Makes spans read as zeros and be allocated on the host, so that tools which skip holes still copy them. */
export function* allocateZeros(device: Device, spans: Iterable<Span>): Steps {
  for (const span of spans) {
    if (span.count > LONGEST_WRITTEN_ZEROS && device.zeroRange?.(span)) yield;
    else yield* writeZeros(device, [span]);
  }
}

/** Whether `allocateZeros` is expected to take almost no time, however long the spans are. */
export function canZeroRange(device: Device): boolean {
  return device.hasZeroRange?.() === true;
}

/** Makes spans read as zeros, without allocating any part that is a hole on the host. */
export function* erase(
  device: Readable & Pick<Device, "write" | "punch">,
  spans: Iterable<Span>,
  mayPunch: boolean,
): Steps {
  const data = dataOf(device);
  for (const span of spans) {
    for (const part of data.within(span.start, span.count)) {
      yield;
      if (mayPunch && device.punch?.(part)) continue;
      for (const { bytes, position } of chunksOf(device, part.start, part.count)) {
        if (!isZero(bytes)) device.write(bytes.fill(0), position);
        yield;
      }
    }
  }
}

const WRITEBACK_BYTES = 8 * MIB;

export class FileDevice implements Device {
  readonly shared: Device["shared"];
  readonly closeBeforeRename: Device["closeBeforeRename"];
  private unsynced = 0;

  constructor(
    readonly fd: number,
    public size: number,
    private readonly label: string,
    /** Whether the file will be synced. If so, writeback is started early, to shorten that sync. */
    private readonly durable = true,
  ) {
    this.shared = { file: { fd, label }, origin: 0 };
  }

  read(target: Uint8Array, position: number): void {
    try {
      if (readFully(this.fd, target, position) < target.length) {
        throw new InodekitError("io", "EIO", "the file shrank while it was in use");
      }
    } catch (error) {
      throw withSubject(this.label, error);
    }
  }

  write(source: Uint8Array, position: number): void {
    try {
      writeFully(this.fd, source, position);
      this.size = Math.max(this.size, position + source.length);
      this.unsynced += source.length;
      if (this.durable && this.unsynced >= WRITEBACK_BYTES) {
        this.unsynced = 0;
        startWriteback(this.fd, { start: 0, count: this.size });
      }
    } catch (error) {
      throw withSubject(this.label, error);
    }
  }

  dataSpans(): Span[] | undefined {
    return allocatedSpans(this.fd, this.size) ?? (isOneHole(this.fd) ? [] : undefined);
  }

  resize(size: number): void {
    namingSubject(this.label, () => ftruncateSync(this.fd, size));
    this.size = size;
  }

  punch(span: Span): boolean {
    return namingSubject(this.label, () => punchHostHole(this.fd, span));
  }

  zeroRange(span: Span): boolean {
    return namingSubject(this.label, () => zeroHostRange(this.fd, span));
  }

  hasZeroRange(): boolean {
    return hostHasZeroRange(this.fd);
  }

  sync(): void {
    try {
      fdatasyncSync(this.fd);
      this.unsynced = 0;
    } catch (error) {
      throw withSubject(this.label, error);
    }
  }

  close(): void {
    closeSync(this.fd);
  }
}

/** Works in place on a buffer of fixed length. */
export class MemoryDevice implements Device {
  constructor(readonly bytes: Uint8Array) {}

  get size(): number {
    return this.bytes.length;
  }

  read(target: Uint8Array, position: number): void {
    target.set(this.bytes.subarray(position, position + target.length));
  }

  write(source: Uint8Array, position: number): void {
    this.bytes.set(source, position);
  }

  sync(): void {}

  close(): void {}
}

export interface Difference {
  readonly at: number;
  readonly bytes: readonly [number, number];
}

/** Finds the first byte at which two devices differ, within the shorter one. Holes that both have are not read. */
export function firstDifference(a: Readable, b: Readable): Difference | undefined {
  const data = dataOf(a).union(dataOf(b));
  for (const { start, count } of data.within(0, Math.min(a.size, b.size))) {
    for (const { bytes, position } of chunksOf(a, start, count)) {
      const other = readBytes(b, position, bytes.length);
      const index = bytes.equals(other) ? -1 : bytes.findIndex((byte, at) => byte !== other[at]);
      if (index >= 0) return { at: position + index, bytes: [bytes[index]!, other[index]!] };
    }
  }
  return undefined;
}

import { MIB } from "./quantities";

/** Bulk data moves in pieces of this size, which every block size divides. */
export const CHUNK_BYTES = MIB;

/** A shared buffer of zeros. It must never be written to. */
export const ZEROS: Buffer = Buffer.alloc(CHUNK_BYTES);

export function isZero(bytes: Uint8Array): boolean {
  for (let at = 0; at < bytes.length; at += ZEROS.length) {
    const length = Math.min(ZEROS.length, bytes.length - at);
    if (ZEROS.compare(bytes, at, at + length, 0, length) !== 0) return false;
  }
  return true;
}

export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafe(bytes.length);
  copy.set(bytes);
  return copy;
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

let lastView: DataView = new DataView(new ArrayBuffer(0));

/**
 * A view of the whole ArrayBuffer that contains `bytes`, so callers must add `bytes.byteOffset` to their positions.
 * Small buffers share one ArrayBuffer, so the previous view can usually be reused.
 */
export function underlyingView({ buffer }: Uint8Array): DataView {
  return lastView.buffer === buffer ? lastView : (lastView = new DataView(buffer));
}

import { CHUNK_BYTES } from "../base/buffers";

/**
 * Returns a function that copies up to one chunk into a ring of `count` buffers, which both threads can see. A copy is
 * valid until `count` more have been made; new memory for each copy would accumulate as garbage. Each buffer starts at
 * an aligned address, because only then does V8 copy into shared memory quickly.
 */
export function sharedBufferRing(count: number): (bytes: Uint8Array) => Uint8Array {
  const memory = new SharedArrayBuffer(count * CHUNK_BYTES);
  let copies = 0;
  return (bytes) => {
    const slot = new Uint8Array(memory, (copies++ % count) * CHUNK_BYTES, CHUNK_BYTES);
    slot.set(bytes);
    return slot.subarray(0, bytes.length);
  };
}

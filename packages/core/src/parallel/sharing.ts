import { CHUNK_BYTES } from "../base/buffers";

/**
 * Gives a way to copy up to a chunk into memory that both threads see. A copy lasts until `count` more are made; new
 * memory for each would pile up as garbage. V8 fills shared memory quickly only from an aligned start.
 */
export function sharingInTurn(count: number): (bytes: Uint8Array) => Uint8Array {
  const memory = new SharedArrayBuffer(count * CHUNK_BYTES);
  let copies = 0;
  return (bytes) => {
    const slot = new Uint8Array(memory, (copies++ % count) * CHUNK_BYTES, CHUNK_BYTES);
    slot.set(bytes);
    return slot.subarray(0, bytes.length);
  };
}

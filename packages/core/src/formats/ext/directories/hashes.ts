import { isZero } from "../../../base/buffers";
import type { Bytes } from "../../../base/text";

/** Hashes a name for a directory's index. The lowest bit is always clear; the index uses it to mark collisions. */
export type NameHash = (name: Uint8Array, start: number, end: number) => number;

const DEFAULT_SEED = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476];
/** This hash is reserved to mark the end of a directory. */
const END_OF_DIRECTORY = 0xfffffffe;

/** Whether a byte above 127 counts as negative depends on the C compiler of the machine that made the file system. */
function byteAt(name: Uint8Array, at: number, isSigned: boolean): number {
  return isSigned ? (name[at]! << 24) >> 24 : name[at]!;
}

function legacy(name: Uint8Array, start: number, end: number, isSigned: boolean): number {
  let [current, previous] = [0x12a3fe2d, 0x37abe8f9];
  for (let at = start; at < end; at++) {
    const mixed = (previous + (current ^ Math.imul(byteAt(name, at, isSigned), 7152373))) | 0;
    [current, previous] = [mixed < 0 ? (mixed - 0x7fffffff) | 0 : mixed, current];
  }
  return current << 1;
}

/** Packs the name from `from` into words, high byte first, padded with the length that is left. */
function pack(words: Int32Array, name: Uint8Array, from: number, end: number, isSigned: boolean): void {
  const padding = Math.imul(end - from, 0x01010101);
  for (let index = 0, at = from; index < words.length; index++) {
    let word = padding;
    for (const stop = Math.min(end, at + 4); at < stop; at++) word = (word << 8) + byteAt(name, at, isSigned);
    words[index] = word;
  }
}

function rotate(value: number, bits: number): number {
  return (value << bits) | (value >>> (32 - bits));
}

/** MD4's three rounds, over eight words instead of sixteen. */
function halfMd4(state: Int32Array, words: Int32Array): void {
  let a = state[0]!;
  let b = state[1]!;
  let c = state[2]!;
  let d = state[3]!;
  for (let at = 0; at < 8; at += 4) {
    a = rotate(a + ((b & c) | (~b & d)) + words[at]!, 3);
    d = rotate(d + ((a & b) | (~a & c)) + words[at + 1]!, 7);
    c = rotate(c + ((d & a) | (~d & b)) + words[at + 2]!, 11);
    b = rotate(b + ((c & d) | (~c & a)) + words[at + 3]!, 19);
  }
  for (let at = 1; at >= 0; at--) {
    a = rotate(a + ((b & c) | (b & d) | (c & d)) + words[at]! + 0x5a827999, 3);
    d = rotate(d + ((a & b) | (a & c) | (b & c)) + words[at + 2]! + 0x5a827999, 5);
    c = rotate(c + ((d & a) | (d & b) | (a & b)) + words[at + 4]! + 0x5a827999, 9);
    b = rotate(b + ((c & d) | (c & a) | (d & a)) + words[at + 6]! + 0x5a827999, 13);
  }
  for (let at = 3; at >= 1; at -= 2) {
    a = rotate(a + (b ^ c ^ d) + words[at]! + 0x6ed9eba1, 3);
    d = rotate(d + (a ^ b ^ c) + words[at + 4]! + 0x6ed9eba1, 9);
    c = rotate(c + (d ^ a ^ b) + words[at - 1]! + 0x6ed9eba1, 11);
    b = rotate(b + (c ^ d ^ a) + words[at + 3]! + 0x6ed9eba1, 15);
  }
  state[0]! += a;
  state[1]! += b;
  state[2]! += c;
  state[3]! += d;
}

/** Sixteen cycles of the Tiny Encryption Algorithm, with the name as the key. */
function tea(state: Int32Array, key: Int32Array): void {
  let left = state[0]!;
  let right = state[1]!;
  for (let cycle = 1; cycle <= 16; cycle++) {
    const total = Math.imul(cycle, 0x9e3779b9);
    left = (left + (((right << 4) + key[0]!) ^ (right + total) ^ ((right >>> 5) + key[1]!))) | 0;
    right = (right + (((left << 4) + key[2]!) ^ (left + total) ^ ((left >>> 5) + key[3]!))) | 0;
  }
  state[0]! += left;
  state[1]! += right;
}

/** The hash function of each version, in the order of `HASH_VERSIONS`. */
export function nameHashes(seedBytes: Buffer, isSigned: boolean): NameHash[] {
  const seed = Int32Array.from(DEFAULT_SEED, (fallback, index) =>
    isZero(seedBytes) ? fallback : seedBytes.readInt32LE(4 * index),
  );
  const state = new Int32Array(4);
  const blockwise =
    (mix: typeof tea, words: Int32Array, resultWord: number): NameHash =>
    (name, start, end) => {
      for (let index = 0; index < 4; index++) state[index] = seed[index]!;
      for (let from = start; from < end; from += 4 * words.length) {
        pack(words, name, from, end, isSigned);
        mix(state, words);
      }
      return state[resultWord]!;
    };
  const raw: NameHash[] = [
    (name, start, end) => legacy(name, start, end, isSigned),
    blockwise(halfMd4, new Int32Array(8), 1),
    blockwise(tea, new Int32Array(4), 0),
  ];
  return raw.map((hash) => (name, start, end) => Math.min((hash(name, start, end) & ~1) >>> 0, END_OF_DIRECTORY - 2));
}

const nameBytes = new Uint8Array(256);

export function hashOfName(hash: NameHash, name: Bytes): number {
  for (let at = 0; at < name.length; at++) nameBytes[at] = name.charCodeAt(at);
  return hash(nameBytes, 0, Math.min(name.length, nameBytes.length));
}

import { isZero } from "../../../base/buffers";
import type { Bytes } from "../../../base/text";

/** Hashes a name for a directory's index. The lowest bit is always clear; the index uses it to mark collisions. */
export type NameHash = (name: Bytes) => number;

const DEFAULT_SEED = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476];
/** The highest value stands for the end of a directory. */
const END_OF_DIRECTORY = 0xfffffffe;

/** Whether a byte above 127 counts as negative followed the C compiler of the machine that made the file system. */
function byteAt(name: Bytes, at: number, isSigned: boolean): number {
  return isSigned ? (name.charCodeAt(at) << 24) >> 24 : name.charCodeAt(at);
}

function legacy(name: Bytes, isSigned: boolean): number {
  let [current, previous] = [0x12a3fe2d, 0x37abe8f9];
  for (let at = 0; at < name.length; at++) {
    const mixed = (previous + (current ^ Math.imul(byteAt(name, at, isSigned), 7152373))) | 0;
    [current, previous] = [mixed < 0 ? (mixed - 0x7fffffff) | 0 : mixed, current];
  }
  return current << 1;
}

/** Packs the name from `from` into words, high byte first, padded with the length that is left. */
function pack(words: Int32Array, name: Bytes, from: number, isSigned: boolean): void {
  const padding = Math.imul(name.length - from, 0x01010101);
  for (let index = 0, at = from; index < words.length; index++) {
    let word = padding;
    for (const end = Math.min(name.length, at + 4); at < end; at++) word = (word << 8) + byteAt(name, at, isSigned);
    words[index] = word;
  }
}

const MD4_WORD_ORDER = Uint8Array.of(0, 1, 2, 3, 4, 5, 6, 7, 1, 3, 5, 7, 0, 2, 4, 6, 3, 7, 2, 6, 1, 5, 0, 4);
const MD4_SHIFTS = Uint8Array.of(3, 7, 11, 19, 3, 7, 11, 19, 3, 5, 9, 13, 3, 5, 9, 13, 3, 9, 11, 15, 3, 9, 11, 15);

/** MD4's three rounds, over eight words instead of sixteen. */
function halfMd4(state: Int32Array, words: Int32Array): void {
  let a = state[0]!;
  let b = state[1]!;
  let c = state[2]!;
  let d = state[3]!;
  for (let step = 0; step < 24; step++) {
    let mixed: number;
    if (step < 8) mixed = (b & c) | (~b & d);
    else if (step < 16) mixed = (((b & c) | (b & d) | (c & d)) + 0x5a827999) | 0;
    else mixed = ((b ^ c ^ d) + 0x6ed9eba1) | 0;
    const total = (a + mixed + words[MD4_WORD_ORDER[step]!]!) | 0;
    const shift = MD4_SHIFTS[step]!;
    a = d;
    d = c;
    c = b;
    b = (total << shift) | (total >>> (32 - shift));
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
    (name) => {
      for (let index = 0; index < 4; index++) state[index] = seed[index]!;
      for (let from = 0; from < name.length; from += 4 * words.length) {
        pack(words, name, from, isSigned);
        mix(state, words);
      }
      return state[resultWord]!;
    };
  const raw: NameHash[] = [
    (name) => legacy(name, isSigned),
    blockwise(halfMd4, new Int32Array(8), 1),
    blockwise(tea, new Int32Array(4), 0),
  ];
  return raw.map((hash) => (name) => Math.min((hash(name) & ~1) >>> 0, END_OF_DIRECTORY - 2));
}

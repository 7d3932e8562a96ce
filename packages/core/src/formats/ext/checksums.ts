import { underlyingView } from "../../base/buffers";
import { crcOfRange, crcOfWord, crcOfWords } from "../../base/crc32c";
import { type Features, RO_COMPAT } from "./features";
import { INODE, SUPERBLOCK } from "./structs";

export const CRC_START = 0xffffffff;
const FOUR_ZEROS = new DataView(new ArrayBuffer(4));

/** Continues a CRC-32C over more bytes. ext4 inverts neither the initial value nor the result. */
export function chain(crc: number, bytes: Uint8Array): number {
  return crcOfRange(crc, underlyingView(bytes), bytes.byteOffset, bytes.byteOffset + bytes.length) >>> 0;
}

/** Continues a CRC over one or two 32-bit little-endian numbers. */
export function chainNumbers(crc: number, first: number, second?: number): number {
  return (second === undefined ? crcOfWord(crc, first) : crcOfWords(crc, first, second)) >>> 0;
}

/** Continues a CRC over bytes, as if the field that holds their own checksum were zero. */
export function chainWithout(crc: number, bytes: Buffer, field: { offset: number; size: number }): number {
  const view = underlyingView(bytes);
  const hole = bytes.byteOffset + field.offset;
  const past = crcOfRange(crcOfRange(crc, view, bytes.byteOffset, hole), FOUR_ZEROS, 0, field.size);
  return crcOfRange(past, view, hole + field.size, bytes.byteOffset + bytes.length) >>> 0;
}

/** The older checksum of group descriptors: CRC-16 with the polynomial 0x8005, reflected. */
export function crc16(pieces: readonly Uint8Array[]): number {
  let crc = 0xffff;
  for (const byte of Buffer.concat(pieces)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xa001 : 0);
  }
  return crc;
}

export function superblockChecksum(bytes: Buffer): number {
  return chain(CRC_START, bytes.subarray(0, SUPERBLOCK.fields.checksum.offset));
}

export function sealSuperblock(bytes: Buffer): void {
  const { checksum, feature_ro_compat } = SUPERBLOCK.fields;
  if (feature_ro_compat.get(bytes) & RO_COMPAT.metadata_csum) checksum.set(bytes, superblockChecksum(bytes));
}

/** Returns the initial value of all checksums except the superblock's, or undefined without metadata_csum. */
export function checksumSeed(superblock: Buffer, features: Features): number | undefined {
  if (!features.has("metadata_csum")) return undefined;
  const { checksum_seed, uuid } = SUPERBLOCK.fields;
  return features.has("metadata_csum_seed") ? checksum_seed.get(superblock) : chain(CRC_START, uuid.slice(superblock));
}

/** Returns the initial value of the checksums of an inode and of its blocks. */
export function inodeSeed(seed: number, number: number, raw: Buffer): number {
  return chainNumbers(seed, number, INODE.fields.generation.get(raw));
}

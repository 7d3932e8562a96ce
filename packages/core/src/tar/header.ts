import { BytesField, text } from "../base/struct";
import type { FileType } from "../seam/inode";

export const TAR_BLOCK = 512;

/**
 * The fields of a header. Numbers are stored as octal text. GNU tar stores a sparse file's map where ustar has
 * `prefix`.
 */
export const TAR_HEADER = {
  name: text(0, 100),
  mode: text(100, 8),
  uid: text(108, 8),
  gid: text(116, 8),
  size: text(124, 12),
  mtime: text(136, 12),
  checksum: text(148, 8),
  type: text(156, 1),
  link: text(157, 100),
  magic: text(257, 6),
  version: text(263, 2),
  uname: text(265, 32),
  gname: text(297, 32),
  major: text(329, 8),
  minor: text(337, 8),
  prefix: text(345, 155),
  sparseSize: text(483, 12),
};

export const TAR_TYPES = {
  file: "0",
  symlink: "2",
  "character-device": "3",
  "block-device": "4",
  directory: "5",
  fifo: "6",
} as const satisfies Partial<Record<FileType, string>>;

export const HARD_LINK = "1";
export const XATTR_PREFIX = "SCHILY.xattr.";

/**
 * Reads a number, which is octal text, or a signed base-256 number if its top bit is set. Returns NaN if it is neither.
 */
export function numberIn(header: Buffer, { offset, size }: Pick<BytesField, "offset" | "size">): number {
  if (header[offset]! & 0x80)
    return Number(BigInt.asIntN(8 * size - 1, BigInt(`0x${header.toString("hex", offset, offset + size)}`)));
  let [at, value] = [offset, 0];
  while (at < offset + size && header[at] === 0x20) at++;
  for (; at < offset + size && header[at] !== 0 && header[at] !== 0x20; at++) {
    const digit = header[at]! - 0x30;
    value = digit >= 0 && digit < 8 ? value * 8 + digit : NaN;
  }
  return value;
}

/** Sums a header's bytes, counting the checksum field as spaces. Old programs summed the bytes as signed values. */
export function checksumsOf(header: Buffer): [unsigned: number, signed: number] {
  const { offset, size } = TAR_HEADER.checksum;
  let [total, high] = [0, 0];
  for (let at = 0; at < TAR_BLOCK; at++) {
    const byte = at >= offset && at < offset + size ? 0x20 : header[at]!;
    total += byte;
    high += byte >> 7;
  }
  return [total, total - 256 * high];
}

export function isTarHeader(header: Buffer): boolean {
  return header.length >= TAR_BLOCK && checksumsOf(header).includes(numberIn(header, TAR_HEADER.checksum));
}

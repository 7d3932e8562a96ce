import type { Metadata } from "../base/metadata";
import { EPOCH, type Time } from "../base/time";

/** The type bits of `st_mode`. */
export const MODE_TYPES = {
  fifo: 0o010000,
  "character-device": 0o020000,
  directory: 0o040000,
  "block-device": 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
} as const;

export type FileType = keyof typeof MODE_TYPES;

/** The type of an inode, which is "unknown" if the inode is damaged. */
export type InodeType = FileType | "unknown";

export const PERMISSION_BITS = 0o7777;

const TYPE_BY_NIBBLE = Array.from(
  { length: 16 },
  (_, nibble): InodeType =>
    (Object.keys(MODE_TYPES) as FileType[]).find((type) => MODE_TYPES[type] >> 12 === nibble) ?? "unknown",
);

export function typeOfMode(mode: number): InodeType {
  return TYPE_BY_NIBBLE[(mode >> 12) & 15]!;
}

/** Returns `st_mode`, which combines the type and the permission bits. */
export function fullMode(inode: { readonly type: InodeType; readonly mode: number }): number {
  return (inode.type === "unknown" ? 0 : MODE_TYPES[inode.type]) | inode.mode;
}

export function isDevice(type: InodeType): boolean {
  return type === "character-device" || type === "block-device";
}

/** Whether an inode of this type can have data. A damaged inode of unknown type is assumed to have some. */
export function hasContent(type: InodeType): boolean {
  return type === "file" || type === "directory" || type === "symlink" || type === "unknown";
}

export interface DeviceNumber {
  readonly major: number;
  readonly minor: number;
}

/** An inode in a form that is the same for every format. A change reaches the image only through `Inodes.write`. */
export interface Inode extends Metadata {
  readonly number: number;
  type: InodeType;
  links: number;
  size: number;
  ctime: Time;
  /** The number of data blocks and mapping blocks, if the format stores a block count. */
  blocks: number;
  device: DeviceNumber | undefined;
  /** Whether the inode belongs to the format itself, as a journal does, and so needs no directory entry. */
  system: boolean;
  /** Whether the content is encrypted, and so cannot be interpreted without a key. */
  readonly encrypted?: boolean;
  /**
   * The inode's bytes as they are stored. They include the block pointers, and every other field that must survive a
   * rewrite.
   */
  readonly raw: Buffer;
}

export function defaultMode(type: InodeType): number {
  if (type === "symlink") return 0o777;
  return type === "directory" ? 0o755 : 0o644;
}

/** Returns an inode with default values, for a decoder to fill in. */
export function makeInode(number: number, type: InodeType, raw: Buffer): Inode {
  return {
    number,
    type,
    mode: defaultMode(type),
    uid: 0,
    gid: 0,
    links: 1,
    size: 0,
    atime: EPOCH,
    mtime: EPOCH,
    ctime: EPOCH,
    blocks: 0,
    device: undefined,
    system: false,
    raw,
  };
}

/** Packs a 12-bit major number and a 20-bit minor number into 32 bits, as Linux does. */
export function packDevice({ major, minor }: DeviceNumber): number {
  return ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;
}

export function unpackDevice(packed: number): DeviceNumber {
  return { major: (packed >>> 8) & 0xfff, minor: (packed & 0xff) | ((packed >>> 12) & 0xfff00) };
}

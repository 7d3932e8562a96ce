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

/** A damaged inode may be of no known type. */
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

/** `st_mode`: the type and the permissions together. */
export function fullMode(inode: { readonly type: InodeType; readonly mode: number }): number {
  return (inode.type === "unknown" ? 0 : MODE_TYPES[inode.type]) | inode.mode;
}

export function isDevice(type: InodeType): boolean {
  return type === "character-device" || type === "block-device";
}

/** Whether inodes of this type hold bytes. */
export function hasContent(type: InodeType): boolean {
  return type === "file" || type === "directory" || type === "symlink" || type === "unknown";
}

export interface DeviceNumber {
  readonly major: number;
  readonly minor: number;
}

/** An inode in no format's terms. Changes reach the image through `Inodes.write`. */
export interface Inode extends Metadata {
  readonly number: number;
  type: InodeType;
  links: number;
  size: number;
  ctime: Time;
  /** Data and mapping blocks held, on formats that record it. */
  blocks: number;
  device: DeviceNumber | undefined;
  /** Belongs to the format itself, as a journal does, and so needs no name. */
  system: boolean;
  /** Its content means nothing without a key. */
  readonly encrypted?: boolean;
  /** The on-disk record. It carries the block pointers, and whatever else must survive a rewrite. */
  readonly raw: Buffer;
}

export function defaultMode(type: InodeType): number {
  if (type === "symlink") return 0o777;
  return type === "directory" ? 0o755 : 0o644;
}

/** An inode with defaults, for a decoder to fill in. */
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

/** As Linux packs a 12-bit major and a 20-bit minor number into 32 bits. */
export function packDevice({ major, minor }: DeviceNumber): number {
  return ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;
}

export function unpackDevice(packed: number): DeviceNumber {
  return { major: (packed >>> 8) & 0xfff, minor: (packed & 0xff) | ((packed >>> 12) & 0xfff00) };
}

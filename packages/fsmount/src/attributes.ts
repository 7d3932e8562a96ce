import {
  type Changes,
  defaultMode,
  endOf,
  EPOCH,
  fullMode,
  type Inode,
  packDevice,
  PERMISSION_BITS,
  STAT,
  type Time,
  type Volume,
} from "@inodekit/core/for-mount";
import { ENTRY, SET, STATVFS } from "./structs";

/** Nothing else changes a mounted image, so the kernel may cache names and attributes for a long time. */
export const CACHE_SECONDS = 3600;

/** Turns inodes into the structs that the kernel takes. Each result is valid until the next. */
export class Attributes {
  private readonly entryBytes = Buffer.alloc(ENTRY.size);
  private readonly statBytes = this.entryBytes.subarray(ENTRY.fields.attr.offset);
  private readonly mounter = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };

  constructor(private readonly volume: Volume) {
    this.statBytes.writeDoubleLE(CACHE_SECONDS, STAT.size);
    this.statBytes.writeDoubleLE(CACHE_SECONDS, STAT.size + 8);
  }

  stat(inode: Inode): Buffer {
    const { limits, disk, fs } = this.volume;
    const { fields } = STAT;
    const bytes = this.statBytes;
    const owner = limits.owners ? inode : this.mounter;
    const blocks = limits.countsBlocks ? inode.blocks : Math.ceil(inode.size / disk.blockSize);
    // Programs treat inode 0 as an empty entry, so it is shown with the number that follows the last inode.
    fields.ino.set(bytes, inode.number || endOf(fs.inodes.numbers));
    fields.mode.set(bytes, fullMode(limits.owners ? inode : { type: inode.type, mode: defaultMode(inode.type) }));
    fields.nlink.set(bytes, inode.links);
    fields.uid.set(bytes, owner.uid);
    fields.gid.set(bytes, owner.gid);
    fields.rdev.set(bytes, inode.device ? packDevice(inode.device) : 0);
    fields.size.set(bytes, inode.size);
    fields.blocks.set(bytes, (blocks * disk.blockSize) / 512);
    for (const name of ["atime", "mtime", "ctime"] as const) {
      const { seconds, nanoseconds } = limits.times ? inode[name] : EPOCH;
      fields[name].set(bytes, seconds);
      fields[name].set(bytes, nanoseconds, 8);
    }
    return bytes;
  }

  /** With an id of 0, the kernel receives only the name, and looks the file up itself if it needs to. */
  entry(id: number, inode: Inode): Buffer {
    this.stat(inode);
    ENTRY.fields.id.set(this.entryBytes, id);
    return this.entryBytes;
  }

  statistics(ffree: number): Buffer {
    const { fs, disk, limits } = this.volume;
    const bfree = fs.blocks.freeCount();
    const bytes = Buffer.alloc(STATVFS.size);
    STATVFS.write(bytes, {
      bsize: disk.blockSize,
      frsize: disk.blockSize,
      blocks: fs.blockCount,
      bfree,
      bavail: bfree,
    });
    STATVFS.write(bytes, { files: fs.inodes.total, ffree, favail: ffree, namemax: limits.maxNameBytes });
    return bytes;
  }
}

/** Decodes the changes that a setattr request contains. */
export function changesIn(stat: Buffer, wanted: number, now: Time): Changes {
  const values = STAT.read(stat);
  const time = (name: "atime" | "mtime"): Time =>
    wanted & SET[`${name}Now`]
      ? now
      : { seconds: Number(stat.readBigInt64LE(STAT.fields[name].offset)), nanoseconds: values[`${name}_nsec`] };
  return {
    ...(wanted & SET.mode && { mode: values.mode & PERMISSION_BITS }),
    ...(wanted & SET.uid && { uid: values.uid }),
    ...(wanted & SET.gid && { gid: values.gid }),
    ...(wanted & SET.size && { size: values.size }),
    ...(wanted & (SET.atime | SET.atimeNow) && { atime: time("atime") }),
    ...(wanted & (SET.mtime | SET.mtimeNow) && { mtime: time("mtime") }),
  };
}

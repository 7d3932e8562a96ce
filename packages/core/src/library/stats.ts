import { sum } from "../base/quantities";
import { type Bytes, decode } from "../base/text";
import { millisecondsOf } from "../base/time";
import { ClaimWalker } from "../parts/mapping/claims";
import type { FileSystem } from "../seam/file-system";
import { fullMode, type Inode, type InodeType, packDevice } from "../seam/inode";
import type { Volume } from "../volume/volume";

function blocksHeldBy(fs: FileSystem, inode: Inode): number {
  const attributeBlocks = fs.attributes?.blocksOf(inode).length ?? 0;
  if (fs.limits.countsBlocks && fs.conventions.blockCounts.includesMapping) return inode.blocks + attributeBlocks;
  const { runs, mapping } = new ClaimWalker(fs).claimsOf(inode);
  return sum(runs, (run) => run.count) + mapping.length + attributeBlocks;
}

class Typed {
  constructor(readonly type: InodeType) {}

  isFile(): boolean {
    return this.type === "file";
  }

  isDirectory(): boolean {
    return this.type === "directory";
  }

  isSymbolicLink(): boolean {
    return this.type === "symlink";
  }

  isBlockDevice(): boolean {
    return this.type === "block-device";
  }

  isCharacterDevice(): boolean {
    return this.type === "character-device";
  }

  isFIFO(): boolean {
    return this.type === "fifo";
  }

  isSocket(): boolean {
    return this.type === "socket";
  }
}

/** Like `fs.Stats`. A field that the format lacks has a default: mode 644 or 755, owner 0 and time 0. */
export class Stats extends Typed {
  readonly ino: number;
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  /** A device's number, as Linux packs it. */
  readonly rdev: number;
  readonly size: number;
  /** The space that the file takes, including mapping and attribute blocks, in units of 512 bytes. */
  readonly blocks: number;
  readonly blksize: number;
  readonly atimeMs: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
  readonly atime: Date;
  readonly mtime: Date;
  readonly ctime: Date;

  /** @internal */
  constructor({ fs, disk }: Volume, inode: Inode) {
    super(inode.type);
    this.ino = inode.number;
    this.mode = fullMode(inode);
    this.nlink = inode.links;
    this.uid = inode.uid;
    this.gid = inode.gid;
    this.rdev = inode.device ? packDevice(inode.device) : 0;
    this.size = inode.size;
    this.blksize = disk.blockSize;
    this.blocks = (blocksHeldBy(fs, inode) * disk.blockSize) / 512;
    this.atime = new Date((this.atimeMs = millisecondsOf(inode.atime)));
    this.mtime = new Date((this.mtimeMs = millisecondsOf(inode.mtime)));
    this.ctime = new Date((this.ctimeMs = millisecondsOf(inode.ctime)));
  }
}

/** Like `fs.Dirent`. */
export class Dirent extends Typed {
  readonly name: string;
  /** The path of the entry's directory, starting with the path that was listed. */
  readonly parentPath: string;
  readonly ino: number;

  /** @internal */
  constructor(name: Bytes, inode: Inode, parentPath: Bytes) {
    super(inode.type);
    this.name = decode(name);
    this.parentPath = decode(parentPath);
    this.ino = inode.number;
  }
}

/** Like `fs.StatsFs`. */
export interface StatsFs {
  bsize: number;
  blocks: number;
  bfree: number;
  files: number;
  ffree: number;
}

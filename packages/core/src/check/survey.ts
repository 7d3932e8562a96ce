import { Bitset, SparseBitset } from "../base/bitset";
import { endOf, RunSet } from "../base/run-set";
import type { Disk } from "../device/disk";
import type { CheckedUsage } from "../seam/capabilities";
import type { FileSystem } from "../seam/file-system";
import { type InodeType, MODE_TYPES } from "../seam/inode";
import type { FastPath } from "../seam/fast-path";
import type { Rules } from "../volume/rules";
import type { FaultLog } from "./fault-log";

const TYPES: readonly (InodeType | undefined)[] = [undefined, "unknown", ...(Object.keys(MODE_TYPES) as InodeType[])];
const TYPE_CODES = new Map(TYPES.map((type, code) => [type, code]));

const FILE_CODE = TYPE_CODES.get("file")!;
export const INODES_BETWEEN_TICKS = 4096;

/**
 * The facts that the passes collect. They are kept in bitsets and typed arrays, indexed by inode or block number, so
 * that a large image needs no object for each file.
 */
export class Survey {
  readonly usage: CheckedUsage;
  /** The blocks that are claimed more than once. */
  readonly shared = new RunSet();
  /** The inodes that belong to the format itself, and so need no directory entry. */
  readonly system = new Set<number>();
  readonly storedLinks: Uint32Array;
  /**
   * The number of links found to each inode. For a directory, this includes the "." and ".." entries that should exist.
   */
  readonly foundLinks: Uint32Array;
  /**
   * For each inode, 1 plus the number of the directory through which it was first reached, or 0 if it was not reached.
   */
  private readonly parents: Uint32Array;
  private readonly types: Uint8Array;
  /** The inodes that cannot be reached from the root. Of an unreachable subtree, only the top directory is included. */
  readonly orphans: number[] = [];
  /** A pass calls this periodically with the number of inodes that it has processed. */
  noteProgress: (inodes: number) => void = () => {};

  constructor(
    readonly fs: FileSystem,
    readonly disk: Disk,
    readonly rules: Rules,
    readonly log: FaultLog,
    readonly fastPath: FastPath | undefined,
  ) {
    const inodeEnd = endOf(fs.inodes.numbers);
    this.usage = {
      blocks: new SparseBitset(Math.min(fs.blockCount, disk.size / disk.blockSize)),
      inodes: new SparseBitset(inodeEnd),
      directories: new SparseBitset(inodeEnd),
    };
    this.storedLinks = new Uint32Array(inodeEnd);
    this.foundLinks = new Uint32Array(inodeEnd);
    this.parents = new Uint32Array(inodeEnd);
    this.types = new Uint8Array(inodeEnd);
  }

  /** Returns undefined for a free inode. */
  typeOf(inode: number): InodeType | undefined {
    return TYPES[this.types[inode] ?? 0];
  }

  noteInUse(inode: number, type: InodeType): void {
    this.types[inode] = type === "file" ? FILE_CODE : TYPE_CODES.get(type)!;
    this.usage.inodes.add(inode);
    if (type === "directory") this.usage.directories.add(inode);
  }

  parentOf(inode: number): number | undefined {
    const stored = this.parents[inode] ?? 0;
    return stored === 0 ? undefined : stored - 1;
  }

  setParent(inode: number, parent: number): void {
    this.parents[inode] = parent + 1;
  }

  forEachIn(set: Bitset, visit: (inode: number) => void): void {
    const end = this.types.length;
    for (let inode = set.find(true, 0, end); inode < end; inode = set.find(true, inode, end)) {
      for (const past = set.find(false, inode, end); inode < past; inode++) visit(inode);
    }
  }
}

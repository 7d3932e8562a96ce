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

/** What the passes learn, in typed arrays by inode or block number. */
export class Survey {
  readonly usage: CheckedUsage;
  /** Blocks with more than one claim. */
  readonly shared = new RunSet();
  /** Inodes that need no name. */
  readonly system = new Set<number>();
  readonly storedLinks: Uint32Array;
  /** Links found: entries, and the "." and ".." that a directory ought to have. */
  readonly foundLinks: Uint32Array;
  /** One more than the directory through which each inode was first reached; 0 for none. */
  private readonly parents: Uint32Array;
  private readonly types: Uint8Array;
  /** The tops of subtrees that the root does not reach. */
  readonly orphans: number[] = [];
  /** Told now and then how many inodes the current pass has dealt with. */
  noteProgress: (inodes: number) => void = () => {};

  constructor(
    readonly fs: FileSystem,
    readonly disk: Disk,
    readonly rules: Rules,
    readonly log: FaultLog,
    readonly sifter: FastPath | undefined,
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

  /** Undefined for a free inode. */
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

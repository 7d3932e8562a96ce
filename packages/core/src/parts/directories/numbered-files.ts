import { endOf, type Span } from "../../base/run-set";
import type { Bytes } from "../../base/text";
import type { Directory, Entry, Inodes } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { InodeTable, type InodeTableOptions, noInodesLeft } from "../inodes/inode-table";
import { refusal } from "../../base/errors";
import type { FileNumbering } from "../../seam/conventions";

const DECIMAL = /^(0|[1-9]\d*)$/;

/** The naming rules for files that are called 0, 1, 2 and so on, up to one less than `count`. */
export function numberingBelow(count: number): FileNumbering {
  return {
    inodeOf: Number,
    requireInode(name) {
      if (Number(name) >= count) throw noInodesLeft(count);
    },
    lowestFreeName(isInUse) {
      for (let number = 0; number < count; number++) if (!isInUse(number)) return String(number) as Bytes;
      throw noInodesLeft(count);
    },
    nameFault: (formatName, name) =>
      DECIMAL.test(name) && Number(name) < count
        ? undefined
        : refusal(
            "EINVAL",
            `${formatName} has no names: each file is called by its inode number, from /0 to /${count - 1}`,
          ),
    renameFault: (formatName) =>
      refusal("EPERM", `${formatName} has no names to change: a file is called by its inode number`),
  };
}

/**
 * The inode table of a format that has no directories. It presents one extra inode, after the last real one, as a root
 * directory that lists every file under its number. That root is not stored in the image.
 */
export class NumberedFiles extends InodeTable {
  readonly root: number;
  override readonly numbers: Span;

  constructor(options: InodeTableOptions) {
    super(options);
    this.root = endOf(options.numbers);
    this.numbers = { start: options.numbers.start, count: options.numbers.count + 1 };
  }

  override read(number: number): Inode | undefined {
    return number === this.root ? this.blankInode(number, "directory") : super.read(number);
  }

  override write(inode: Inode): void {
    if (inode.number !== this.root) super.write(inode);
  }

  override scan(visit: (inode: Inode) => void): void {
    super.scan(visit);
    visit(this.blankInode(this.root, "directory"));
  }

  override locate(number: number): ReturnType<Inodes["locate"]> {
    return number === this.root ? undefined : super.locate(number);
  }

  /** An entry exists exactly as long as its inode does, so there is nothing to insert or remove. */
  directory(): Directory {
    const entryFor = (inode: number): Entry => ({ name: String(inode) as Bytes, inode });
    const unchanged = (): void => {};
    return {
      entries: () => {
        const entries: Entry[] = [];
        super.scan((inode) => entries.push(entryFor(inode.number)));
        return entries;
      },
      entriesIn: () => undefined,
      find: (name) => {
        const number = DECIMAL.test(name) ? Number(name) : this.root;
        return number < this.root && !this.isFree(number) ? entryFor(number) : undefined;
      },
      insert: unchanged,
      remove: unchanged,
      initialise: unchanged,
      setParent: unchanged,
      structsIn: () => [],
    };
  }
}

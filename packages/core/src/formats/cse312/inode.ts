import { type Bytes, decode } from "../../base/text";
import { timeFromSeconds } from "../../base/time";
import type { Context } from "../../parts/context";
import type { InodeCodec } from "../../parts/inodes/inode-table";
import { PointerTree } from "../../parts/mapping/pointer-tree";
import { SlotDirectory } from "../../parts/directories/slot-directory";
import type { Entry, Inodes } from "../../seam/file-system";
import { type Inode, type InodeType, makeInode } from "../../seam/inode";
import type { Report } from "../../seam/problem";
import { cse312Problems } from "../../wording/findings/teaching-formats";
import { DIRECTORY, markFree, SHAPE } from "./geometry";
import { INODE, TYPE_DIRECTORY, TYPE_FILE } from "./structs";

const { fields } = INODE;
const TYPES: Record<number, InodeType> = { [TYPE_FILE]: "file", [TYPE_DIRECTORY]: "directory" };

export function codecFor(report: Report): InodeCodec {
  return {
    struct: INODE,
    isFree: (bytes, base) => fields.type.get(bytes, base) === 0,
    decode(number, raw) {
      const stored = INODE.read(raw);
      if (stored.free !== 0 || stored.number !== number) {
        const message = stored.free === 0 ? cse312Problems.wrongNumber(stored.number) : cse312Problems.freeFlagSet();
        const site = stored.free === 0 ? { field: "number", expected: number } : { field: "free", expected: 0 };
        report({ code: "inode-invalid", message, inode: number, site, remedy: "inode" });
      }
      const time = timeFromSeconds(stored.mtime);
      const inode = makeInode(number, TYPES[stored.type] ?? "unknown", raw);
      return { ...inode, links: stored.links, size: stored.size, atime: time, mtime: time, ctime: time };
    },
    encode({ raw, number, type, links, size, mtime }) {
      INODE.write(raw, {
        type: type === "directory" ? TYPE_DIRECTORY : TYPE_FILE,
        free: 0,
        links,
        number,
        size,
        mtime: mtime.seconds,
      });
    },
    markFree,
  };
}

/** In this format, an inode also stores its name, which must match the name in its directory entry. */
export class NamingDirectory extends SlotDirectory {
  constructor(
    context: Context,
    inode: Inode,
    private readonly inodes: Inodes,
  ) {
    super(context, inode, new PointerTree(context, inode, SHAPE), DIRECTORY);
  }

  override entries(): Entry[] {
    const entries = super.entries();
    for (const entry of entries) {
      const target = this.inodes.read(entry.inode);
      const name = target && fields.name.text(target.raw);
      if (name === undefined || name === entry.name) continue;
      const message = cse312Problems.nameDiffers(entry.name, entry.inode, name);
      const site = { inode: entry.inode, field: "name", expected: decode(entry.name) };
      this.context.report({ code: "entry-invalid", message, inode: this.inode.number, site, remedy: "directory" });
    }
    return entries;
  }

  override insert(name: Bytes, target: Inode): void {
    super.insert(name, target);
    fields.name.setText(target.raw, name);
  }
}

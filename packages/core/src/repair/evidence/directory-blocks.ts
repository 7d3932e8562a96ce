// What a block's own content says: does it hold a directory's entries?
import { copyOf } from "../../base/buffers";
import { catchingDamage } from "../../base/errors";
import { DOT, DOT_DOT } from "../../base/text";
import { isPlausible } from "../../check/stale";
import type { Entry } from "../../seam/file-system";
import type { FileType, Inode } from "../../seam/inode";
import type { Round } from "../round";

/** Most could be real. Data that is read as entries gives a few such by chance. */
export function arePlausible(round: Round, entries: readonly Entry[]): boolean {
  return entries.length > 0 && entries.filter((entry) => isPlausible(round.survey, entry)).length >= entries.length / 2;
}

/** The directory that entries call their own, if they begin with "." and "..". */
export function ownerOf([first, second]: readonly Entry[]): number | undefined {
  return first?.name === DOT && second?.name === DOT_DOT ? first.inode : undefined;
}

/** A copy of an inode, to be read as if it had another type. */
export function retyped(inode: Inode, type: FileType): Inode {
  return { ...inode, type, raw: copyOf(inode.raw) };
}

/** Whether an inode, read as a directory, keeps its entries in itself. Its "." is then implied and not stored. */
export function isInlineAsDirectory({ volume: { fs } }: Round, inode: Inode): boolean {
  return fs.content(retyped(inode, "directory")).inline !== undefined;
}

/** What an inode's content starts with, if read as a directory's. */
export function firstEntries({ volume: { fs } }: Round, inode: Inode): Entry[] {
  const asDirectory = retyped(inode, "directory");
  const read = (): Entry[] | undefined => {
    const directory = fs.directory(asDirectory);
    return fs.content(asDirectory).inline ? directory.entries() : directory.entriesIn(0);
  };
  return catchingDamage(read) ?? [];
}

/** What any block holds, if read as the only one of a directory that is like `model`. */
export function entriesInBlock({ volume: { fs, disk } }: Round, model: Inode, block: number): Entry[] | undefined {
  const inode: Inode = { ...model, type: "directory", size: disk.blockSize, raw: copyOf(model.raw) };
  fs.content(inode).reset();
  fs.content(inode).map({ logical: 0, start: block, count: 1 });
  return catchingDamage(() => fs.directory(inode).entriesIn(0));
}

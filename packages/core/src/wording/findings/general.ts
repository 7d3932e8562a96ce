// findings/: the English of every finding, kept apart from the code that detects it.
//
// A detector chooses an entry from one of the tables in this directory and passes it facts, such as numbers, names and
// codes. It never passes a piece of a sentence. The result is a `Statement`, whose key consists of the entry's name and
// the facts. The checker compares keys to recognise a problem that it has already seen, so an entry should take only
// the facts that its text shows.
//
// A message says what is wrong and where, and includes the values involved. It is one line, without a capital letter or
// a full stop. If the `Problem` has an `inode`, the message continues that inode's label and so starts with a verb:
// "/a.txt (inode 5)" is followed by "has size 7, but ...". If the fault has an `entry`, the message continues "the
// entry /a.txt" in the same way. Any other message is a complete sentence.
//
// This file has the wording that all findings share.
import { counted } from "../../base/quantities";
import { type Statement, statements } from "../../base/statement";
import type { InodeType } from "../../seam/inode";

const TYPE_NAMES: Record<InodeType, string> = {
  file: "a file",
  directory: "a directory",
  symlink: "a symlink",
  fifo: "a FIFO",
  socket: "a socket",
  "character-device": "a character device",
  "block-device": "a block device",
  unknown: "an inode of unknown type",
};

/** The name of a type with its article, such as "a directory". */
export function aType(type: InodeType): string {
  return TYPE_NAMES[type];
}

/** A placeholder for the label of `Fault.others[index]`. Paths are not known until the check has finished. */
export function otherInode(index: number): string {
  return `{${index}}`;
}

/** Replaces each `otherInode` placeholder for which `labelOf` returns a label. */
export function withInodeLabels(text: string, labelOf: (index: number) => string | undefined): string {
  return text.replace(/\{(\d+)\}/g, (placeholder, index: string) => labelOf(Number(index)) ?? placeholder);
}

export const generalProblems = statements("general", {
  /** For a damage error that was caught. `problem` is the error's own text. */
  quotedDamage: (problem: string) => problem,
  withMoreOfSameKind: (first: Statement) => `${first.text}; the inode has more problems of this kind`,
});

const MAX_PATHS_SHOWN = 5;

/** The parts that are put around a statement to make the message of a finding. */
export const findingText = {
  inodeLabel: (inode: number, path?: string): string => (path ? `${path} (inode ${inode})` : `inode ${inode}`),
  entryLabel: (name: string, directory: number, path: string | undefined): string =>
    `the entry ${path ?? `"${name}" in directory inode ${directory}`}`,
  /** `linkedPaths` are all the names of an inode whose link count is wrong. */
  message(label: string | undefined, text: string, linkedPaths: readonly string[]): string {
    const paths = linkedPaths.length > 1 ? ` (${linkedPaths.slice(0, MAX_PATHS_SHOWN).join(", ")})` : "";
    return `${label === undefined ? "" : `${label} `}${text}${paths}`;
  },
  withMoreEntries: (first: string, more: number): string =>
    `${first}; ${counted(more, "more entry", "more entries")} in the same directory have this kind of problem`,
};

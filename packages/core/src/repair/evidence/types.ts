// Rule 1, for an inode's type: its mode, the entry that names it, and its content.
import { catchingDamage } from "../../base/errors";
import { isDots } from "../../base/text";
import { type Reading, weigh } from "../../base/weigh";
import { readableEntries } from "../../check/pass-tree";
import { isMissed, isPlausible } from "../../check/stale";
import type { Entry, Run } from "../../seam/file-system";
import { defaultMode, type FileType, hasContent, type Inode, type InodeType } from "../../seam/inode";
import { readSymlink } from "../../volume/file-data";
import type { Round } from "../round";
import { arePlausible, firstEntries, isInlineAsDirectory, ownerOf, retyped } from "./directory-blocks";

/** Gives what the entry that names an inode says that it is, where entries have types. */
function typesInEntries({ survey }: Round): (inode: number) => InodeType | undefined {
  const byParent = new Map<number, Map<number, InodeType | undefined>>();
  const list = (parent: number): Map<number, InodeType | undefined> =>
    new Map(readableEntries(survey, parent).flatMap(({ name, inode, type }) => (isDots(name) ? [] : [[inode, type]])));
  return (inode) => {
    const parent = survey.parentOf(inode);
    if (parent === undefined) return undefined;
    if (!byParent.has(parent)) byParent.set(parent, list(parent));
    return byParent.get(parent)!.get(inode);
  };
}

/** Whether, as a file, it has bytes in its slot or a block with data that is no other's. A wrong pointer finds free ones. */
function holdsOwnData(round: Round, inode: Inode): boolean {
  const file = retyped(inode, "file");
  if (round.volume.fs.content(file).inline) return true;
  const isHeld = (run: Run): boolean => inode.type === "file" || round.isMarked(run) !== false;
  return round.claimsOf(file).runs.some((run) => isHeld(run) && !round.isShared(run) && round.holdsData(run));
}

function asSymlink(round: Round, inode: Inode): Reading<FileType>["witnesses"] {
  const link = retyped(inode, "symlink");
  if (inode.blocks > 0 && round.volume.fs.content(link).inline) return [];
  const target = catchingDamage(() => readSymlink(round.volume, link));
  if (!target || target.includes("\n") || target.startsWith("\0")) return [];
  const isOnlyReadableSo =
    round.volume.fs.content(link).inline && !round.volume.fs.content(retyped(inode, "file")).inline;
  return [true, inode.mode === defaultMode("symlink"), isOnlyReadableSo];
}

function asDirectory(round: Round, inode: Inode, entries: readonly Entry[]): Reading<FileType>["witnesses"] {
  const { survey, volume } = round;
  const { number } = inode;
  const isItsOwn = (entry: Entry): boolean =>
    isMissed(round.survey, entry) ||
    (survey.parentOf(entry.inode) === number &&
      survey.foundLinks[entry.inode]! <= Math.max(1, survey.storedLinks[entry.inode]!));
  const hasDots = ownerOf(entries) === number && survey.typeOf(entries[1]!.inode) !== undefined;
  // An inline directory stores only its parent's number, and a small file can begin with such a number by chance.
  const isInline = isInlineAsDirectory(round, inode);
  return [
    hasDots && (isInline ? 1 : 3),
    entries
      .slice(0, arePlausible(round, entries) ? undefined : 1)
      .some((entry) => isPlausible(round.survey, entry) && isItsOwn(entry)) && 2,
    // Without dots, orphans are the only sign of a directory whose entries were destroyed.
    !volume.limits.dotEntries && inode.type === "directory" && survey.orphans.length > 0,
    volume.conventions.directoryLinks.own === 2 && inode.type === "directory" && inode.links >= 2,
  ];
}

export function weighType(round: Round, inode: Inode): FileType {
  const { limits, fs } = round.volume;
  const stated = inode.number === fs.root ? "directory" : round.ask(typesInEntries)(inode.number);
  // A file may hold any bytes, so its content cannot overrule a mode and an entry that agree.
  if (inode.type === "file" && stated === "file") return "file";
  const entries = limits.types.includes("directory") ? firstEntries(round, inode) : [];
  const isEmpty = inode.size === 0 && inode.blocks === 0;
  // The "." of an inline directory is implied, so it says nothing about the bytes.
  const stored = isInlineAsDirectory(round, inode) ? entries.slice(1) : entries;
  const holdsData = inode.size > 0 && !arePlausible(round, stored) && holdsOwnData(round, inode);
  const byContent = (type: FileType): Reading<FileType>["witnesses"] => {
    if (type === "directory") return asDirectory(round, inode, entries);
    if (type === "symlink") return asSymlink(round, inode);
    return [isEmpty && limits.countsBlocks, type === "file" && holdsData];
  };
  const candidates = new Set([inode.type, "file", stated, "directory", "symlink"]);
  const readings = [...candidates]
    .flatMap((candidate) => limits.types.find((type) => type === candidate) ?? [])
    .map((type) => ({
      value: type,
      witnesses: [type === inode.type, type === stated, ...byContent(type)],
      destroys: holdsData && type !== "file" && (type !== inode.type || type === "directory" || !hasContent(type)),
    }));
  return weigh(readings)!;
}

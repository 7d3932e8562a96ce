import { copyOf } from "../base/buffers";
import { despiteDamage } from "../base/errors";
import { contains } from "../base/run-set";
import { isDots } from "../base/text";
import { trueLinks } from "../check/pass-links";
import { readableEntries } from "../check/pass-tree";
import { ClaimWalker } from "../parts/claims";
import type { Entry } from "../seam/file-system";
import type { Inode, InodeType } from "../seam/inode";
import { freshMetadata } from "../volume/metadata";
import { createRoot } from "../volume/namespace";
import { nameFault } from "../volume/rules";
import { claimsOf, forEachInode, type Mender, type Workshop } from "./workshop";

/** The entries that an inode's blocks hold if read as a directory, and those of them that could be real. */
export function plausibleEntries({ volume, survey }: Workshop, inode: Inode): { all: number; plausible: Entry[] } {
  const asDirectory: Inode = { ...inode, type: "directory", raw: copyOf(inode.raw) };
  const entries = despiteDamage(() => volume.fs.directory(asDirectory).entries()) ?? [];
  const isPlausible = ({ name, inode: number }: Entry): boolean =>
    contains(volume.fs.inodes.numbers, number) && (isDots(name) || !nameFault(survey.rules, name));
  return { all: entries.length, plausible: entries.filter(isPlausible) };
}

function looksLikeDirectory(workshop: Workshop, inode: Inode): boolean {
  if (!workshop.volume.limits.types.includes("directory")) return false;
  const { all, plausible } = plausibleEntries(workshop, inode);
  return plausible.length > all / 2;
}

/** What the entry that names an inode says that it is, where entries have types. */
export function typeInEntry({ survey }: Workshop, number: number): InodeType | undefined {
  const parent = survey.parentOf(number);
  return parent === undefined
    ? undefined
    : readableEntries(survey, parent).find((entry) => entry.inode === number)?.type;
}

export const mendInodes = forEachInode("rewrite", (workshop, inode, label) => {
  const { volume, survey } = workshop;
  volume.fs.checkInode?.(inode);
  if (survey.typeOf(inode.number) !== "unknown" || inode.number === volume.fs.root) {
    volume.save(inode);
    return [`rewrite ${label}, with its checksum and marks made right`];
  }
  inode.type = "unknown";
  if (survey.parentOf(inode.number) === undefined && claimsOf(new ClaimWalker(volume.fs), inode).runs.length === 0) {
    volume.fs.inodes.release(inode);
    return [`free ${label}, which has no type, no name and no data`];
  }
  const stated = volume.limits.types.find(
    (type) => type !== "directory" && type === typeInEntry(workshop, inode.number),
  );
  inode.type = stated ?? (looksLikeDirectory(workshop, inode) ? "directory" : "file");
  volume.save(inode);
  return [`make ${label} a ${inode.type}`];
});

function remakeRoot(workshop: Workshop): string[] {
  const { volume } = workshop;
  const { inodes, root } = volume.fs;
  const old = inodes.read(root);
  if (old && looksLikeDirectory(workshop, old)) {
    old.type = "directory";
    volume.save(old);
    return ["make the root a directory again"];
  }
  const done = ["make a new, empty root"];
  if (old && claimsOf(new ClaimWalker(volume.fs), old).runs.length > 0) {
    const { number } = inodes.allocate("file");
    volume.save({ ...old, number, type: "file" });
    done.unshift(`move what the root's inode held to inode ${number}`);
  }
  if (old) inodes.release(old);
  createRoot(volume, { ...freshMetadata(volume, "directory"), uid: 0, gid: 0 });
  return done;
}

export const mendRoot: Mender = (workshop) => [
  { key: "root", purpose: "remake the root", run: () => remakeRoot(workshop) },
];

export const mendLinks = forEachInode("count the links of", ({ volume, survey }, inode, label) => {
  inode.links = Math.min(trueLinks(survey, inode.number), volume.limits.maxLinks);
  volume.save(inode);
  return [`set the link count of ${label} to ${inode.links}`];
});

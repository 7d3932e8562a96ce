import { refusal } from "../base/errors";
import type { Attribute, Metadata } from "../base/metadata";
import { type Bytes, isDots } from "../base/text";
import type { Entry } from "../seam/file-system";
import { type DeviceNumber, type FileType, type Inode } from "../seam/inode";
import { writeSymlink } from "./file-data";
import { saveModified, setMetadata } from "./metadata";
import { inherit } from "./permissions";
import { enforce, linksFault, nameFault, rulesOf, targetFault, typeFault } from "./rules";
import type { Volume } from "./volume";

/** A name in a directory, which need not exist. */
export interface NameInDirectory {
  readonly parent: number;
  readonly name: Bytes;
}

export interface NewNode {
  readonly type: FileType;
  readonly metadata: Metadata;
  readonly target?: Bytes | undefined;
  readonly device?: DeviceNumber | undefined;
  readonly attributes?: readonly Attribute[] | undefined;
  /** A free inode to take in place of the lowest. */
  readonly number?: number | undefined;
}

export function notFound(): Error {
  return refusal("ENOENT", "no such file or directory");
}

export function lookup(volume: Volume, { parent, name }: NameInDirectory): Inode | undefined {
  const entry = volume.directory(parent).directory.find(name);
  return entry && volume.inode(entry.inode);
}

/** A directory's entries without "." and "..", in their stored order. */
export function children(volume: Volume, directory: number): Entry[] {
  return volume
    .directory(directory)
    .directory.entries()
    .filter((entry) => !isDots(entry.name));
}

function requireUnused(volume: Volume, place: NameInDirectory): void {
  if (volume.directory(place.parent).directory.find(place.name)) throw refusal("EEXIST", "already exists");
  enforce(nameFault(rulesOf(volume), place.name));
}

/** A subdirectory's ".." is a link to its parent, where the format stores one. */
function countSubdirectory(volume: Volume, parent: Inode, change: 1 | -1): void {
  const { directoryLinks } = volume.conventions;
  const { maxLinks } = volume.limits;
  if (!directoryLinks.perSubdirectory) return;
  if (parent.links < directoryLinks.own || (directoryLinks.overflowsToOne && parent.links + change > maxLinks)) {
    parent.links = 1;
    return;
  }
  enforce(linksFault(rulesOf(volume), parent.links + change));
  parent.links = Math.max(1, parent.links + change);
}

/** Adds an entry. The caller sees to the target's own link count, and saves it. */
export function attach(volume: Volume, place: NameInDirectory, target: Inode): void {
  enforce(volume.entriesFault(place.parent));
  const { inode: parent, directory } = volume.directory(place.parent);
  const { size, blocks, links } = parent;
  directory.insert(place.name, target);
  if (target.type === "directory") countSubdirectory(volume, parent, 1);
  // Many entries arrive within one tick of the clock, and most of them change nothing else in the inode.
  const now = volume.now();
  if (
    parent.size !== size ||
    parent.blocks !== blocks ||
    parent.links !== links ||
    parent.mtime !== now ||
    parent.ctime !== now
  )
    saveModified(volume, parent);
}

function detach(volume: Volume, place: NameInDirectory, target: Inode): void {
  enforce(volume.entriesFault(place.parent));
  const { inode: parent, directory } = volume.directory(place.parent);
  directory.remove(place.name);
  if (target.type === "directory") countSubdirectory(volume, parent, -1);
  saveModified(volume, parent);
}

function layOutDirectory(volume: Volume, inode: Inode, parent: number): void {
  inode.links = volume.conventions.directoryLinks.own;
  volume.fs.directory(inode).initialise(parent);
}

export function createRoot(volume: Volume, metadata: Metadata): void {
  const root = volume.fs.inodes.allocate("directory", volume.fs.root);
  layOutDirectory(volume, root, root.number);
  setMetadata(volume, root, metadata);
}

/** Makes an inode and its entry, for a name known to be unused. The caller must finish with `setMetadata`, before any other inode is made. */
export function createUnsaved(volume: Volume, place: NameInDirectory, node: NewNode): Inode {
  const rules = rulesOf(volume);
  enforce(typeFault(rules, node.type) ?? nameFault(rules, place.name));
  if (node.target !== undefined) enforce(targetFault(rules, node.target));
  const number = rules.conventions.numbering?.inodeOf(place.name) ?? node.number;
  const inode = volume.fs.inodes.allocate(node.type, number);
  inode.device = node.device;
  volume.fs.projects?.inherit(volume.directory(place.parent).inode, inode);
  attach(volume, place, inode);
  if (node.type === "directory") layOutDirectory(volume, inode, place.parent);
  if (node.target !== undefined) writeSymlink(volume, inode, node.target);
  if (node.attributes?.length) volume.setAttributes(inode, node.attributes);
  return inode;
}

export function create(volume: Volume, place: NameInDirectory, node: NewNode): Inode {
  enforce(typeFault(rulesOf(volume), node.type));
  requireUnused(volume, place);
  const inode = createUnsaved(volume, place, node);
  setMetadata(volume, inode, node.metadata);
  volume.relieve();
  return inode;
}

/** As `create`, with what the directory hands down. */
export function createInheriting(volume: Volume, place: NameInDirectory, node: NewNode, umask: number): Inode {
  const parent = volume.directory(place.parent).inode;
  return create(volume, place, { ...node, ...inherit(volume, parent, node.type, node.metadata, umask) });
}

export function link(volume: Volume, place: NameInDirectory, target: Inode): void {
  if (target.type === "directory") throw refusal("EPERM", "a directory cannot have a hard link");
  enforce(linksFault(rulesOf(volume), target.links + 1));
  requireUnused(volume, place);
  volume.fs.projects?.requireAdmission(volume.directory(place.parent).inode, target);
  attach(volume, place, target);
  target.links++;
  setMetadata(volume, target, {});
}

function requireEntry(volume: Volume, place: NameInDirectory): Inode {
  const inode = lookup(volume, place);
  if (!inode) throw notFound();
  return inode;
}

export function unlink(volume: Volume, place: NameInDirectory): void {
  const inode = requireEntry(volume, place);
  if (inode.type === "directory") throw refusal("EISDIR", "is a directory");
  detach(volume, place, inode);
  if (--inode.links > 0) setMetadata(volume, inode, {});
  else volume.release(inode);
  volume.relieve();
}

export function removeDirectory(volume: Volume, place: NameInDirectory): void {
  const inode = requireEntry(volume, place);
  if (children(volume, inode.number).length > 0) throw refusal("ENOTEMPTY", "the directory is not empty");
  detach(volume, place, inode);
  volume.release(inode);
  volume.relieve();
}

/** `ancestors` are the directories from the root down to the destination's parent, where the caller knows them. */
export function rename(
  volume: Volume,
  from: NameInDirectory,
  to: NameInDirectory,
  ancestors: readonly number[] = [],
): void {
  const { number, type } = requireEntry(volume, from);
  const replaced = lookup(volume, to);
  if (replaced?.number === number) return;
  enforce(volume.conventions.numbering?.renameFault(volume.format.name));
  if (ancestors.includes(number)) throw refusal("EINVAL", "a directory cannot move into itself");
  enforce(volume.changeFault(volume.directory(to.parent).inode, "the destination's directory"));
  if (replaced) enforce(volume.changeFault(replaced, "the destination"));
  if (!replaced) requireUnused(volume, to);
  else if (type === "directory") removeDirectory(volume, to);
  else unlink(volume, to);

  const moved = volume.inode(number);
  volume.fs.projects?.requireAdmission(volume.directory(to.parent).inode, moved);
  detach(volume, from, moved);
  attach(volume, to, moved);
  setMetadata(volume, moved, {});
  if (type === "directory" && from.parent !== to.parent) setParent(volume, number, to.parent);
}

export function setParent(volume: Volume, number: number, parent: number): void {
  const { inode, directory } = volume.directory(number);
  directory.setParent(parent);
  volume.save(inode);
}

// Creating, linking, renaming and removing files, and with that, the life cycle of an inode.
//
// An inode holds a file's type, metadata and block mapping, but no name. Names are directory entries, each of which
// holds an inode number. The inode's link count is the number of entries that refer to it; formats differ in whether
// "." and ".." count. An `Inode` object is only a copy in memory. A change to it joins the transaction when it is
// passed to `Volume.save`. An inode passes through these stages:
//
// 1. Allocated. `create` asks the format for a free inode, and gets a blank object. On a format without an inode
//    bitmap, the inode still looks free until it is saved, so it must be saved before another one is allocated.
// 2. Linked. `attach` adds the first entry to the parent directory. A new directory then gets its "." and ".." entries,
//    if the format stores them, and a symlink gets its target. `setMetadata` saves the inode for the first time. Later,
//    `link` may add more entries, and increments the link count for each. `rename` moves an entry, and keeps the inode.
// 3. Written. file-data.ts allocates blocks as data arrives, and updates the mapping and the size in the object. Its
//    caller then saves the inode.
// 4. Unlinked. `unlink` removes one entry, and decrements the link count.
// 5. Released. When the last entry is removed, `Volume.release` frees the inode's blocks and then the inode itself. A
//    directory has only one name, so `removeDirectory` always releases it.
//
// Each of these operations changes several blocks, and the file system is inconsistent in between. The order does not
// matter for crashes, because the caller runs the operation in a transaction. For the same reason, a function here that
// fails halfway just throws, and the rollback removes its partial work.
//
// Unix keeps an unlinked file alive until the last process closes it. A kernel does that by leaving the inode allocated
// with no links, so a crash leaves an orphan for recovery to free. inodekit has no such state, and releases the inode
// at once. Only a mount has open files. Before it removes a last name, it copies the inode into memory, and serves the
// open file from that copy until the kernel forgets the file (see mount/unlinked-inode-table.ts). So an unlink never
// leaves an inode without a name in the image, even if the mount is killed.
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

/** A name in a directory. The entry may or may not exist. */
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
  /** The number of a free inode to use. By default, the format chooses one. */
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

/** Updates a parent's link count, on formats that count each subdirectory's ".." as a link to the parent. */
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

/** Adds an entry. The caller must update the target's link count, and save the target. */
export function attach(volume: Volume, place: NameInDirectory, target: Inode): void {
  enforce(volume.entriesFault(place.parent));
  const { inode: parent, directory } = volume.directory(place.parent);
  const { size, blocks, links } = parent;
  directory.insert(place.name, target);
  if (target.type === "directory") countSubdirectory(volume, parent, 1);
  // Many entries are added within one millisecond, and most change nothing else in the parent's inode. Skip those
  // saves.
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

/**
 * Creates an inode and its entry, for a name that is known to be unused. The caller must save the inode with
 * `setMetadata` before it creates another one.
 */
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
  volume.limitMemory();
  return inode;
}

/** Like `create`, but applies the umask, and the group and default ACL that are inherited from the directory. */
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
  volume.limitMemory();
}

export function removeDirectory(volume: Volume, place: NameInDirectory): void {
  const inode = requireEntry(volume, place);
  if (children(volume, inode.number).length > 0) throw refusal("ENOTEMPTY", "the directory is not empty");
  detach(volume, place, inode);
  volume.release(inode);
  volume.limitMemory();
}

/**
 * `ancestors` lists the directories from the root down to the destination's parent. It is used to refuse moving a
 * directory into itself, so a caller that has already checked this may omit it.
 */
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

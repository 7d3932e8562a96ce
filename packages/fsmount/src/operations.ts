import type { FileType } from "@inodekit/core";
import {
  type Bytes,
  cString,
  decode,
  catchingDamage,
  type Entry,
  isDevice,
  isDots,
  isoTime,
  joinPath,
  type LookupResult,
  makeInode,
  Mount,
  type NewNode,
  PERMISSION_BITS,
  refusal,
  STAT,
  typeOfMode,
  unpackDevice,
} from "@inodekit/core/for-mount";
import { Attributes, CACHE_SECONDS, changesIn } from "./attributes";
import { Channel } from "./channel";
import { errnoOf, type Operation, type Request } from "./dispatch";
import { CONTEXT, FILE_INFO, KEEP_CACHE, NO_FLUSH } from "./structs";

const RENAME_NO_REPLACE = 1;
const O_WRONLY = 1;
const O_RDWR = 2;
const O_NOATIME = 0o1000000;

/** Each FUSE operation, as a translation to and from the core's `Mount`. */
export function operationsFor(mount: Mount, channel: Channel, isTraced: boolean): Record<string, Operation> {
  const { fuse } = channel;
  const { volume, nodes } = mount;
  const attributes = new Attributes(volume);
  const listings = new Map<number, Entry[]>();
  let lastHandle = 0;
  let output = Buffer.alloc(0);

  const outputOf = (size: number): Buffer =>
    (output.length < size ? (output = Buffer.allocUnsafeSlow(size)) : output).subarray(0, size);
  const nameIn = (request: Request, address: number): Bytes => (request.name = channel.nameAt(address));
  const done = ({ handle }: Request): void => void fuse.fuse_reply_err(handle, 0);
  const replyEntry = ({ handle }: Request, { node, inode }: LookupResult): void =>
    void fuse.fuse_reply_entry(handle, attributes.entry(node.id, inode));
  const handleIn = (fileInfo: number): number => FILE_INFO.fields.handle.get(channel.structAt(fileInfo, FILE_INFO));

  // Closing has nothing to flush, so the kernel is told to skip that call unless the trace must show it.
  const openFile = Buffer.alloc(FILE_INFO.size);
  FILE_INFO.write(openFile, { bits: KEEP_CACHE | (isTraced ? 0 : NO_FLUSH) });
  const uncachedFile = Buffer.alloc(FILE_INFO.size);
  FILE_INFO.write(uncachedFile, { bits: isTraced ? 0 : NO_FLUSH });
  const flagsIn = (fileInfo: number): number => FILE_INFO.fields.flags.get(channel.structAt(fileInfo, FILE_INFO));

  const make = (request: Request, name: number, mode: number, node: Omit<NewNode, "metadata">): LookupResult => {
    const { fields } = CONTEXT;
    const caller = channel.structAt(fuse.fuse_req_ctx(request.handle), CONTEXT);
    const now = volume.now();
    const metadata = {
      mode: mode & PERMISSION_BITS,
      uid: fields.uid.get(caller),
      gid: fields.gid.get(caller),
      atime: now,
      mtime: now,
    };
    request.details = { mode: metadata.mode, target: node.target && decode(node.target) };
    return mount.create(request.node, nameIn(request, name), { ...node, metadata }, fields.umask.get(caller));
  };

  /** Adds one entry if it fits, and returns its size. A file that cannot be looked up is still listed. */
  const addEntry = (request: Request, room: Buffer, entry: Entry, next: number): number => {
    const looked = isDots(entry.name) ? undefined : catchingDamage(() => mount.lookup(request.node, entry.name));
    const inode = looked?.inode ?? makeInode(entry.inode, entry.type ?? "unknown", room);
    const size = fuse.fuse_add_direntry_plus(
      request.handle,
      room,
      room.length,
      cString(entry.name),
      attributes.entry(looked?.node.id ?? 0, inode),
      next,
    );
    if (size > room.length && looked) mount.forget(looked.node.id, 1);
    return size;
  };

  const sync: Operation = {
    parameters: "ip",
    run(request) {
      mount.commit();
      done(request);
    },
  };
  const removal = (isDirectory: boolean): Operation => ({
    parameters: "p",
    run(request, name) {
      mount.remove(request.node, nameIn(request, name), isDirectory);
      done(request);
    },
  });

  return {
    lookup: {
      parameters: "p",
      run(request, name) {
        const looked = mount.lookup(request.node, nameIn(request, name));
        // Lookups of missing names are frequent, so they avoid the cost of an exception.
        if (looked) replyEntry(request, looked);
        else fuse.fuse_reply_err(request.handle, errnoOf((request.result = "ENOENT")));
      },
    },
    getattr: {
      parameters: "p",
      run: ({ handle, node }) => void fuse.fuse_reply_attr(handle, attributes.stat(mount.inodeOf(node)), CACHE_SECONDS),
    },
    setattr: {
      parameters: "pip",
      run(request, stat, wanted) {
        const changes = changesIn(channel.structAt(stat, STAT), wanted, volume.now());
        request.details = {
          ...changes,
          atime: changes.atime && isoTime(changes.atime),
          mtime: changes.mtime && isoTime(changes.mtime),
        };
        fuse.fuse_reply_attr(request.handle, attributes.stat(mount.setStatus(request.node, changes)), CACHE_SECONDS);
      },
    },
    readlink: {
      parameters: "",
      run({ handle, node }) {
        mount.noteAccess(node);
        fuse.fuse_reply_readlink(handle, cString(mount.readSymlink(node)));
      },
    },
    mknod: {
      parameters: "pup",
      run(request, name, mode, device) {
        const type = typeOfMode(mode) as FileType;
        replyEntry(
          request,
          make(request, name, mode, { type, device: isDevice(type) ? unpackDevice(device) : undefined }),
        );
      },
    },
    mkdir: {
      parameters: "pu",
      run: (request, name, mode) => replyEntry(request, make(request, name, mode, { type: "directory" })),
    },
    symlink: {
      parameters: "pp",
      nodeIsSecond: true,
      run: (request, target, name) =>
        replyEntry(request, make(request, name, 0o777, { type: "symlink", target: channel.nameAt(target) })),
    },
    create: {
      parameters: "pup",
      run(request, name, mode) {
        const { node, inode } = make(request, name, mode, { type: "file" });
        if (fuse.fuse_reply_create(request.handle, attributes.entry(node.id, inode), openFile) === 0) node.opens++;
      },
    },
    unlink: removal(false),
    rmdir: removal(true),
    rename: {
      parameters: "pppu",
      run(request, name, newParentId, newNameAt, flags) {
        const [oldName, newParent, newName] = [
          nameIn(request, name),
          nodes.get(newParentId),
          channel.nameAt(newNameAt),
        ];
        if (isTraced) request.details = { to: decode(joinPath(newParent.path, newName)) };
        // The kernel has already checked RENAME_NOREPLACE.
        if (flags & ~RENAME_NO_REPLACE) throw refusal("EINVAL", "names cannot be exchanged");
        mount.rename(request.node, oldName, newParent, newName);
        done(request);
      },
    },
    link: {
      parameters: "pp",
      run(request, parentId, nameAt) {
        const [parent, name] = [nodes.get(parentId), channel.nameAt(nameAt)];
        if (isTraced) request.details = { to: decode(joinPath(parent.path, name)) };
        replyEntry(request, mount.link(request.node, parent, name));
      },
    },
    open: {
      parameters: "p",
      run(request, fileInfo) {
        const flags = flagsIn(fileInfo);
        if (isTraced) request.details = { flags };
        if (flags & (O_WRONLY | O_RDWR)) mount.requireWritable(request.node);
        // A read that the kernel serves from its cache does not reach this process, and so could not update the access
        // time.
        const mustSeeRead = !(flags & (O_WRONLY | O_NOATIME)) && mount.isAccessDue(request.node);
        if (fuse.fuse_reply_open(request.handle, mustSeeRead ? uncachedFile : openFile) === 0) request.node.opens++;
      },
    },
    read: {
      parameters: "ppp",
      run(request, size, offset, fileInfo) {
        if (!(flagsIn(fileInfo) & O_NOATIME)) mount.noteAccess(request.node);
        const bytes = outputOf(size);
        request.details = { offset, size };
        fuse.fuse_reply_buf(request.handle, bytes, (request.result = mount.read(request.node, bytes, offset)));
      },
    },
    write: {
      parameters: "pppp",
      run(request, data, size, offset) {
        request.details = { offset, size };
        mount.write(request.node, channel.dataAt(data, size), offset);
        fuse.fuse_reply_write(request.handle, (request.result = size));
      },
    },
    flush: { parameters: "p", run: done },
    release: {
      parameters: "p",
      run(request) {
        request.node.opens--;
        done(request);
      },
    },
    fsync: sync,
    fsyncdir: sync,
    opendir: {
      parameters: "p",
      run({ handle, node }) {
        const info = Buffer.alloc(FILE_INFO.size);
        FILE_INFO.write(info, { handle: ++lastHandle });
        if (fuse.fuse_reply_open(handle, info) === 0) node.opens++;
      },
    },
    // A listing is fixed when it begins, so that removing files while reading it skips none.
    readdirplus: {
      parameters: "ppp",
      run(request, size, offset, fileInfo) {
        const handle = handleIn(fileInfo);
        const entries = (offset > 0 && listings.get(handle)) || mount.list(request.node);
        listings.set(handle, entries);
        if (offset === 0) mount.noteAccess(request.node);
        request.details = { offset };
        const bytes = outputOf(size);
        let used = 0;
        for (let index = offset; index < entries.length && used < size; index++) {
          const length = addEntry(request, bytes.subarray(used), entries[index]!, index + 1);
          if (used + length > size) break;
          used += length;
        }
        fuse.fuse_reply_buf(request.handle, bytes, used);
      },
    },
    releasedir: {
      parameters: "p",
      run(request, fileInfo) {
        listings.delete(handleIn(fileInfo));
        request.node.opens--;
        done(request);
      },
    },
    statfs: {
      parameters: "",
      run: ({ handle }) => void fuse.fuse_reply_statfs(handle, attributes.statistics(mount.freeInodeCount())),
    },
  };
}

// library/: the public API, with one file for each job, and the few internal calls that the tools need.
import { asBuffer } from "../base/buffers";
import { namingSubject, refusal, tolerating } from "../base/errors";
import type { Metadata } from "../base/metadata";
import { GIB } from "../base/quantities";
import { finish, type Steps } from "../base/steps";
import { type Bytes, decode, joinPath } from "../base/text";
import { millisecondsOf } from "../base/time";
import type { HostPath } from "../host/path";
import { trim } from "../repair/trim";
import type { Identity, Labelling } from "../seam/capabilities";
import type { Inode } from "../seam/inode";
import { readData, readSymlink, requireFile, resize, writeData } from "../volume/file-data";
import { saveModified } from "../volume/metadata";
import { link, notFound, removeDirectory, unlink } from "../volume/namespace";
import {
  lowestFreeNumber,
  makeDirectories,
  makeDirectory,
  makeFile,
  makeSymlink,
  move,
  openOrCreate,
  setSize,
} from "../volume/operations";
import { find, type ImagePath, locate, qualified, requireRemovableEntry, locateNewName } from "../volume/paths";
import { attributeNamed, changeAttribute, changeMetadata, saveNewContent } from "../volume/permissions";
import type { Volume } from "../volume/volume";
import { listDirectory, removeTree, walk } from "../volume/walk";
import { requireSameFileSystem } from "./agreement";
import { bytesArgument, dataArgument, type PathLike, timeArgument, wholeNumber } from "./arguments";
import { glob, type GlobOptions, readGlobOptions } from "./glob";
import {
  type AttributeOptions,
  type MethodReader,
  type MkdirOptions,
  type NameOptions,
  OPTIONS_OF,
  type ReaddirOptions,
  type StatOptions,
} from "./method-options";
import {
  encodingIn,
  type EncodingOptions,
  type Mode,
  modeIn,
  nameIn,
  openingIn,
  type WriteFileOptions,
} from "./node-options";
import { oneOf, wrongKind } from "./option-kinds";
import type { AccessOptions, CommonOptions, PlaceOptions } from "./options";
import { lastArgument } from "./schema";
import { Dirent, Stats, type StatsFs } from "./stats";
import { requireSynchronous, TransactionGuard } from "./transaction";

const LARGEST_WHOLE_READ = 2 * GIB;

type AsBuffer = "buffer" | { encoding: "buffer" };

/** node:fs takes the type of a symlink, which matters only on Windows. */
const SYMLINK_TYPE = oneOf("file", "dir", "junction");

function attributeOwner(volume: Volume, path: ImagePath, options: AttributeOptions | undefined): Inode {
  return find(volume, path, options?.followSymlinks !== false).inode;
}

function labellingOf({ fs, format }: Volume): Labelling {
  if (!fs.labelling) throw refusal("EPERM", `${format.name} has no label and no UUID`);
  return fs.labelling;
}

/** In `node:fs`, these would make the third argument an offset into the buffer. */
function requireNoMore(others: readonly unknown[]): void {
  if (others.some((other) => other !== undefined))
    throw refusal("EINVAL", "give a path, a buffer and a position; for a part of the buffer, use its subarray");
}

/**
 * An open image, with the synchronous calls of `node:fs`. Each call is atomic, and `transaction` makes several calls
 * atomic together.
 */
export class Image {
  #open: Volume | undefined;
  readonly #file: HostPath | undefined;
  readonly #openedAt: PlaceOptions;
  readonly #warn: AccessOptions["onWarning"];
  readonly #guard = new TransactionGuard();
  /** The name of its format, such as "sfsh". */
  readonly format: string;
  /** The bytes of the image, if it is in memory. */
  readonly buffer: Buffer | undefined;

  /** @internal */
  constructor(volume: Volume, place?: Buffer | HostPath, { partition, offset, onWarning }: AccessOptions = {}) {
    this.#warn = onWarning;
    this.#openedAt = { partition, offset };
    this.#open = volume;
    this.#file = typeof place === "string" ? place : undefined;
    this.format = volume.format.name;
    this.buffer = typeof place === "string" ? undefined : place;
  }

  /** @internal */
  static volumeOf(image: Image, isForChange = false): Volume {
    return isForChange ? image.#volumeToChange : image.#volume;
  }

  /** @internal */
  static requireAgreement(image: Image, options: AccessOptions): void {
    requireSameFileSystem(image.#volume, image.#openedAt, options);
  }

  /** @internal */
  static fileOf(image: Image): HostPath | undefined {
    return image.#file;
  }

  get #volume(): Volume {
    if (!this.#open) throw refusal("EBADF", "the image is closed; open it again with openImage");
    this.#open.refresh();
    return this.#open;
  }

  get #volumeToChange(): Volume {
    this.#guard.admitChange();
    return this.#volume;
  }

  existsSync(path: PathLike): boolean {
    this.#noOptions(OPTIONS_OF.existsSync, arguments, 1);
    return tolerating(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG"], () => this.statSync(path)) !== undefined;
  }

  statSync(path: PathLike, options?: { throwIfNoEntry?: true }): Stats;
  statSync(path: PathLike, options: { throwIfNoEntry?: boolean }): Stats | undefined;
  statSync(path: PathLike, options?: StatOptions): Stats | undefined {
    return this.#stat(path, true, this.#options(OPTIONS_OF.statSync, lastArgument(options, arguments, 2)));
  }

  lstatSync(path: PathLike, options?: { throwIfNoEntry?: true }): Stats;
  lstatSync(path: PathLike, options: { throwIfNoEntry?: boolean }): Stats | undefined;
  lstatSync(path: PathLike, options?: StatOptions): Stats | undefined {
    return this.#stat(path, false, this.#options(OPTIONS_OF.lstatSync, lastArgument(options, arguments, 2)));
  }

  statfsSync(path?: PathLike, options?: { bigint?: false }): StatsFs {
    this.#options(OPTIONS_OF.statfsSync, lastArgument(options, arguments, 2));
    if (path !== undefined) this.statSync(path);
    const { fs, disk } = this.#volume;
    const { blocks, inodes } = fs;
    return {
      bsize: disk.blockSize,
      blocks: fs.blockCount,
      bfree: blocks.freeCount(),
      files: inodes.total,
      ffree: inodes.freeCount(),
    };
  }

  realpathSync(path: PathLike, options?: EncodingOptions | BufferEncoding): string;
  realpathSync(path: PathLike, options: AsBuffer): Buffer;
  realpathSync(path: PathLike, options?: NameOptions): string | Buffer {
    const { encoding } = this.#options(OPTIONS_OF.realpathSync, lastArgument(options, arguments, 2));
    return this.#atPath(path, (volume, at) => nameIn(find(volume, at, true).path, encoding));
  }

  /**
   * Returns the names in byte order, without "." and "..". With `recursive`, returns paths relative to the directory.
   */
  readdirSync(
    path: PathLike,
    options?: (EncodingOptions & { withFileTypes?: false; recursive?: boolean }) | BufferEncoding,
  ): string[];
  readdirSync(
    path: PathLike,
    options: { encoding: "buffer"; withFileTypes?: false; recursive?: boolean } | "buffer",
  ): Buffer[];
  readdirSync(path: PathLike, options: { withFileTypes: true; recursive?: boolean }): Dirent[];
  readdirSync(path: PathLike, options?: ReaddirOptions | string): (string | Buffer | Dirent)[] {
    const { withFileTypes, recursive, encoding } = this.#options(
      OPTIONS_OF.readdirSync,
      lastArgument(options, arguments, 2),
    );
    encodingIn(encoding);
    if (withFileTypes && encoding && !/^utf-?8$/i.test(encoding))
      throw refusal("ENOTSUP", "withFileTypes returns names as UTF-8 text, and takes no other encoding");
    return this.#atPath(path, (volume, at) => {
      const found = find(volume, at, true);
      return [...(recursive ? walk : listDirectory)(volume, found.inode.number, found.path)].map((entry) => {
        const below = entry.path.slice(joinPath(found.path, "").length) as Bytes;
        if (!withFileTypes) return nameIn(below, encoding);
        return new Dirent(
          entry.name,
          entry.inode,
          entry.depth > 1 ? joinPath(at, below.slice(0, below.lastIndexOf("/"))) : at,
        );
      });
    });
  }

  readFileSync(path: PathLike, options?: { encoding?: null | undefined; flag?: string } | null): Buffer;
  readFileSync(path: PathLike, options: BufferEncoding | { encoding: BufferEncoding; flag?: string }): string;
  readFileSync(path: PathLike, options?: WriteFileOptions | string | null): Buffer | string {
    const { encoding, flag, offset } = this.#options(OPTIONS_OF.readFileSync, lastArgument(options, arguments, 2));
    this.#requireNoPosition(offset, "readSync");
    const { reads, creates, truncates } = openingIn(flag ?? "r");
    if (!reads || creates || truncates) throw refusal("ENOTSUP", 'a read takes only the flags "r" and "r+"');
    const chosen = encodingIn(encoding);
    const bytes = this.#atPath(path, (volume, at) => {
      const inode = requireFile(find(volume, at, true).inode);
      if (inode.size > Math.min(LARGEST_WHOLE_READ, volume.limits.maxFileSize)) {
        throw refusal("EFBIG", `${inode.size} bytes are too many to read at once; use readSync`);
      }
      const content = Buffer.allocUnsafe(inode.size);
      readData(volume, inode, content, 0);
      return content;
    });
    return chosen ? bytes.toString(chosen) : bytes;
  }

  /** Fills `target` from a position in a file, and returns the number of bytes read. */
  readSync(path: PathLike, target: Uint8Array, position: number, ...others: []): number {
    requireNoMore(others);
    if (!ArrayBuffer.isView(target)) throw wrongKind("the buffer", "a Uint8Array", target);
    return this.#atPath(path, (volume, at) =>
      readData(
        volume,
        requireFile(find(volume, at, true).inode),
        dataArgument(target),
        wholeNumber("position", position),
      ),
    );
  }

  readlinkSync(path: PathLike, options?: EncodingOptions | BufferEncoding): string;
  readlinkSync(path: PathLike, options: AsBuffer): Buffer;
  readlinkSync(path: PathLike, options?: NameOptions): string | Buffer {
    const { encoding } = this.#options(OPTIONS_OF.readlinkSync, lastArgument(options, arguments, 2));
    return this.#atPath(path, (volume, at) => nameIn(readSymlink(volume, find(volume, at, false).inode), encoding));
  }

  writeFileSync(
    path: PathLike,
    data: string | ArrayBufferView,
    options?: WriteFileOptions | BufferEncoding | null,
  ): void {
    this.#writeFile(path, data, this.#options(OPTIONS_OF.writeFileSync, lastArgument(options, arguments, 3)), "w");
  }

  appendFileSync(
    path: PathLike,
    data: string | ArrayBufferView,
    options?: WriteFileOptions | BufferEncoding | null,
  ): void {
    this.#writeFile(path, data, this.#options(OPTIONS_OF.appendFileSync, lastArgument(options, arguments, 3)), "a");
  }

  /** Writes at a position in a file that exists. A gap before it reads as zeros. */
  writeSync(
    path: PathLike,
    data: string | ArrayBufferView,
    position: number,
    ...others: [encoding?: BufferEncoding]
  ): void {
    const encoding = typeof data === "string" ? encodingIn(others.shift()) : undefined;
    requireNoMore(others);
    this.#change(path, (volume, at) => {
      const inode = requireFile(find(volume, at, true).inode);
      const bytes = dataArgument(data, encoding);
      writeData(volume, inode, bytes, wholeNumber("position", position));
      (bytes.length > 0 ? saveNewContent : saveModified)(volume, inode);
    });
  }

  truncateSync(path: PathLike, size = 0): void {
    this.#noOptions(OPTIONS_OF.truncateSync, arguments, 2);
    this.#change(path, (volume, at) => setSize(volume, find(volume, at, true).inode, wholeNumber("size", size)));
  }

  /** With `recursive`, returns the first directory that it created, if any. */
  mkdirSync(path: PathLike, options?: MkdirOptions | Mode | null): string | undefined {
    const given = lastArgument(options, arguments, 2);
    const isMode = typeof given === "number" || typeof given === "string";
    const { recursive, mode } = this.#options(OPTIONS_OF.mkdirSync, isMode ? { mode: given } : given);
    return this.#change(path, (volume, at) => {
      if (!recursive) return void makeDirectory(volume, at, modeIn(mode));
      const [first] = makeDirectories(volume, at, modeIn(mode));
      return first && decode(first.path);
    });
  }

  rmdirSync(path: PathLike, options?: { recursive?: boolean }): void {
    if (this.#options(OPTIONS_OF.rmdirSync, lastArgument(options, arguments, 2)).recursive)
      throw refusal("ENOTSUP", "rmdirSync does not take recursive; use rmSync");
    this.#change(path, (volume, at) => removeDirectory(volume, requireRemovableEntry(locate(volume, at, false))));
  }

  unlinkSync(path: PathLike): void {
    this.#noOptions(OPTIONS_OF.unlinkSync, arguments, 1);
    this.#change(path, (volume, at) => unlink(volume, requireRemovableEntry(locate(volume, at, false))));
  }

  rmSync(path: PathLike, given?: { recursive?: boolean; force?: boolean }): void {
    const options = this.#options(OPTIONS_OF.rmSync, lastArgument(given, arguments, 2));
    this.#change(path, (volume, at) => {
      const location = tolerating(options.force ? ["ENOENT"] : [], () =>
        requireRemovableEntry(locate(volume, at, false)),
      );
      if (!location?.inode) {
        if (!options.force) throw notFound();
      } else if (options.recursive) removeTree(volume, { ...location, inode: location.inode });
      else unlink(volume, location);
    });
  }

  renameSync(from: PathLike, to: PathLike): void {
    this.#noOptions(OPTIONS_OF.renameSync, arguments, 2);
    this.#changePair(from, to, move);
  }

  linkSync(existing: PathLike, path: PathLike): void {
    this.#noOptions(OPTIONS_OF.linkSync, arguments, 2);
    this.#changePair(existing, path, (volume, from, to) => {
      const { inode } = find(volume, from, false);
      link(volume, locateNewName(volume, to, false), inode);
    });
  }

  symlinkSync(target: PathLike, path: PathLike): void {
    const third: unknown = lastArgument(arguments[2], arguments, 3);
    if (typeof third === "string") SYMLINK_TYPE.read(third, "the type of a symlink");
    else this.#options(OPTIONS_OF.symlinkSync, third);
    this.#change(path, (volume, at) => makeSymlink(volume, bytesArgument(target), at));
  }

  chmodSync(path: PathLike, mode: Mode): void {
    this.#noOptions(OPTIONS_OF.chmodSync, arguments, 2);
    this.#setMetadata(path, { mode: modeIn(mode ?? NaN) });
  }

  /** -1 leaves the user or group as it is. */
  chownSync(path: PathLike, uid: number, gid: number): void {
    this.#noOptions(OPTIONS_OF.chownSync, arguments, 3);
    const changed = (id: number): number | undefined => (id === -1 || id === 2 ** 32 - 1 ? undefined : id);
    this.#setMetadata(path, { uid: changed(uid), gid: changed(gid) });
  }

  utimesSync(path: PathLike, atime: Date | number, mtime: Date | number): void {
    this.#noOptions(OPTIONS_OF.utimesSync, arguments, 3);
    this.#setMetadata(path, { atime: timeArgument(atime), mtime: timeArgument(mtime) });
  }

  /**
   * Returns the paths that match each pattern, in byte order. A pattern may use `*`, `**`, `?` and `[...]`. If a path
   * exists exactly as the pattern is written, only that path matches.
   */
  globSync(pattern: PathLike | readonly PathLike[], options: GlobOptions<Dirent> & { withFileTypes: true }): Dirent[];
  globSync(pattern: PathLike | readonly PathLike[], options: GlobOptions<string> & { withFileTypes?: false }): string[];
  globSync(pattern: PathLike | readonly PathLike[]): string[];
  globSync(pattern: PathLike | readonly PathLike[], options?: GlobOptions<never>): (string | Dirent)[] {
    return glob(this.#volume, pattern, this.#options(readGlobOptions, lastArgument(options, arguments, 2)));
  }

  /** The names of a file's extended attributes, such as "user.origin", in byte order. */
  listAttributesSync(path: PathLike, options?: AttributeOptions): string[] {
    options = this.#options(OPTIONS_OF.listAttributesSync, lastArgument(options, arguments, 2));
    return this.#atPath(path, (volume, at) =>
      volume.attributesOf(attributeOwner(volume, at, options)).map(({ name }) => decode(name)),
    );
  }

  /** Fails with ENODATA if the file has no attribute of that name. */
  getAttributeSync(path: PathLike, name: string, options?: AttributeOptions): Buffer {
    options = this.#options(OPTIONS_OF.getAttributeSync, lastArgument(options, arguments, 3));
    return this.#atPath(
      path,
      (volume, at) =>
        attributeNamed(volume.attributesOf(attributeOwner(volume, at, options)), bytesArgument(name)).value,
    );
  }

  /** The value has the form that Linux's `setxattr` takes. Setting an ACL also sets the mode. */
  setAttributeSync(path: PathLike, name: string, value: string | ArrayBufferView, options?: AttributeOptions): void {
    options = this.#options(OPTIONS_OF.setAttributeSync, lastArgument(options, arguments, 4));
    this.#change(path, (volume, at) =>
      changeAttribute(
        volume,
        attributeOwner(volume, at, options),
        bytesArgument(name),
        asBuffer(dataArgument(value)),
        "either",
      ),
    );
  }

  removeAttributeSync(path: PathLike, name: string, options?: AttributeOptions): void {
    options = this.#options(OPTIONS_OF.removeAttributeSync, lastArgument(options, arguments, 3));
    this.#change(path, (volume, at) =>
      changeAttribute(volume, attributeOwner(volume, at, options), bytesArgument(name), undefined, "replace"),
    );
  }

  /** Returns the label and the UUID. Fails with EPERM on a format that has neither. */
  getIdentitySync(): Identity {
    this.#noOptions(OPTIONS_OF.getIdentitySync, arguments, 0);
    const volume = this.#volume;
    return namingSubject(volume.label, () => labellingOf(volume).identity());
  }

  setIdentitySync(changes: Partial<Identity>): void {
    const { label, uuid } = this.#options(OPTIONS_OF.setIdentitySync, lastArgument(changes, arguments, 1));
    const volume = this.#volumeToChange;
    const change = (): void => {
      labellingOf(volume).setIdentity({ label, uuid });
      volume.reopen();
    };
    namingSubject(volume.label, () => volume.transact(change));
  }

  /**
   * Erases the free blocks and an empty journal, and returns the number of free blocks. It cannot be part of a
   * transaction.
   */
  trimSync(): number {
    this.#noOptions(OPTIONS_OF.trimSync, arguments, 0);
    const volume = this.#volumeToChange;
    return namingSubject(volume.label, () => finish(trim(volume, this.#warn)));
  }

  /** @internal Like a recursive `mkdirSync`, but it returns every directory that it created. */
  makeDirectories(path: PathLike): { path: string; inode: number }[] {
    return this.#change(path, makeDirectories).map((made) => ({ ...made, path: decode(made.path) }));
  }

  /** @internal The path that a new file would get, on a format whose files have only numbers. */
  unusedPath(): string {
    return decode(lowestFreeNumber(this.#volume));
  }

  /** @internal The time that a change would be stamped with. */
  now(): Date {
    return new Date(millisecondsOf(this.#volume.now()));
  }

  /** Commits everything that `work` does at once, or nothing if it throws. `work` must not be async or a generator. */
  transaction<Result>(work: () => Result): Result {
    this.#noOptions(OPTIONS_OF.transaction, arguments, 1);
    requireSynchronous(work);
    return this.#volumeToChange.transact(() => this.#guard.run(work));
  }

  close(): void {
    this.#guard.close();
    this.#open?.close();
    this.#open = undefined;
  }

  #options<Options>(read: MethodReader<Options>, given: unknown): Options & CommonOptions {
    const options = read(given);
    options.signal?.throwIfAborted();
    if (given !== undefined) Image.requireAgreement(this, options);
    return options;
  }

  /** For a method that takes `count` arguments and no options. An options object that follows them must be harmless. */
  #noOptions(read: MethodReader<object>, all: IArguments, count: number): void {
    this.#options(read, lastArgument(all[count], all, count + 1));
  }

  /**
   * The option `offset` locates a file system, but in a call on a file's content it is easily mistaken for a position.
   */
  #requireNoPosition(offset: number | undefined, method: string): void {
    if (offset && offset !== this.#openedAt.offset)
      throw refusal("EINVAL", `the option offset is not a position in a file; use ${method}`);
  }

  #atPath<Result>(path: PathLike, work: (volume: Volume, path: ImagePath) => Result): Result {
    const volume = this.#volume;
    const at = bytesArgument(path) as ImagePath;
    return namingSubject(qualified(volume, at), () => work(volume, at));
  }

  #stat(path: PathLike, follow: boolean, options: StatOptions): Stats | undefined {
    const absent = options.throwIfNoEntry === false ? ["ENOENT", "ENOTDIR"] : [];
    return tolerating(absent, () =>
      this.#atPath(path, (volume, at) => new Stats(volume, find(volume, at, follow).inode)),
    );
  }

  #writeFile(
    path: PathLike,
    data: string | ArrayBufferView,
    options: WriteFileOptions & PlaceOptions,
    usualFlag: string,
  ): void {
    this.#requireNoPosition(options.offset, "writeSync");
    const { writes, creates, isExclusive, truncates, appends } = openingIn(options.flag ?? usualFlag);
    const [bytes, mode] = [dataArgument(data, encodingIn(options.encoding)), modeIn(options.mode)];
    this.#change(path, (volume, at) => {
      const inode = creates
        ? (isExclusive ? makeFile : openOrCreate)(volume, at, mode)
        : requireFile(find(volume, at, true).inode);
      if (!writes) throw refusal("EBADF", 'that flag opens a file only for reading; use a flag such as "w" or "a"');
      if (truncates) resize(volume, inode, 0);
      writeData(volume, inode, bytes, appends ? inode.size : 0);
      if (truncates || bytes.length > 0) saveNewContent(volume, inode);
    });
  }

  #change<Result>(path: PathLike, work: (volume: Volume, path: ImagePath) => Result): Result {
    this.#guard.admitChange();
    return this.#atPath(path, (volume, at) => volume.transact(() => work(volume, at)));
  }

  #changePair(
    first: PathLike,
    second: PathLike,
    work: (volume: Volume, first: ImagePath, second: ImagePath) => void,
  ): void {
    const volume = this.#volumeToChange;
    const [from, to] = [bytesArgument(first) as ImagePath, bytesArgument(second) as ImagePath];
    namingSubject(`${qualified(volume, from)} -> ${decode(to)}`, () => volume.transact(() => work(volume, from, to)));
  }

  #setMetadata(path: PathLike, changes: Partial<Metadata>): void {
    this.#change(path, (volume, at) => changeMetadata(volume, find(volume, at, true).inode, changes));
  }
}

/** Like `Image.transaction`, but for work that is written as a generator. */
export function transactionSteps<Result>(image: Image, work: () => Steps<Result>): Steps<Result> {
  return Image.volumeOf(image).transactSteps(work);
}

import { concerning, refusal, tolerating } from "../base/errors";
import { GIB } from "../base/quantities";
import { decode, joinPath } from "../base/text";
import type { Metadata } from "../seam/inode";
import { readData, readSymlink, requireFile, resize, writeData } from "../volume/file-data";
import { saveModified, setMetadata } from "../volume/metadata";
import { link, notFound, removeDirectory, unlink } from "../volume/namespace";
import { makeDirectories, makeDirectory, makeSymlink, move, openOrCreate, setSize } from "../volume/operations";
import { find, type ImagePath, locate, qualified, requireOwnEntry, vacancy } from "../volume/paths";
import type { Volume } from "../volume/volume";
import { listDirectory, removeTree, walk } from "../volume/walk";
import { bytesArgument, dataArgument, type PathLike, timeArgument, wholeNumber } from "./arguments";
import { Dirent, Stats, type StatsFs } from "./stats";

const LARGEST_WHOLE_READ = 2 * GIB;

/** An open image, with the synchronous calls of `node:fs`. Each call is all or nothing, and `transaction` joins several. */
export class Image {
  #volume: Volume | undefined;
  /** The name of its format, such as "sfsh". */
  readonly format: string;
  /** The bytes of an image that lives in memory. */
  readonly buffer: Buffer | undefined;

  /** @internal */
  constructor(volume: Volume, buffer?: Buffer) {
    this.#volume = volume;
    this.format = volume.format.name;
    this.buffer = buffer;
  }

  /** @internal */
  get volume(): Volume {
    if (!this.#volume) throw refusal("EBADF", "the image is closed");
    return this.#volume;
  }

  existsSync(path: PathLike): boolean {
    return tolerating(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG"], () => this.statSync(path)) !== undefined;
  }

  statSync(path: PathLike): Stats {
    return this.#look(path, (volume, at) => new Stats(find(volume, at, true).inode));
  }

  lstatSync(path: PathLike): Stats {
    return this.#look(path, (volume, at) => new Stats(find(volume, at, false).inode));
  }

  statfsSync(): StatsFs {
    const { fs, disk } = this.volume;
    const { blocks, inodes } = fs;
    return {
      bsize: disk.blockSize,
      blocks: fs.blockCount,
      bfree: blocks.freeCount(),
      files: inodes.total,
      ffree: inodes.freeCount(),
    };
  }

  realpathSync(path: PathLike): string {
    return this.#look(path, (volume, at) => decode(find(volume, at, true).path));
  }

  /** Names in byte order, without "." and "..". With `recursive`, paths from the directory. */
  readdirSync(path: PathLike, options?: { withFileTypes?: false; recursive?: boolean }): string[];
  readdirSync(path: PathLike, options: { withFileTypes: true; recursive?: false }): Dirent[];
  readdirSync(path: PathLike, options: { withFileTypes?: boolean; recursive?: boolean } = {}): string[] | Dirent[] {
    return this.#look(path, (volume, at) => {
      const found = find(volume, at, true);
      const entries = [...(options.recursive ? walk : listDirectory)(volume, found.inode.number, found.path)];
      if (options.withFileTypes) return entries.map((entry) => new Dirent(entry.name, entry.inode));
      return entries.map((entry) => decode(entry.path.slice(joinPath(found.path, "").length) as ImagePath));
    });
  }

  readFileSync(path: PathLike): Buffer;
  readFileSync(path: PathLike, encoding: BufferEncoding | { encoding: BufferEncoding }): string;
  readFileSync(path: PathLike, encoding?: BufferEncoding | { encoding: BufferEncoding }): Buffer | string {
    const bytes = this.#look(path, (volume, at) => {
      const inode = requireFile(find(volume, at, true).inode);
      if (inode.size > Math.min(LARGEST_WHOLE_READ, volume.limits.maxFileSize)) {
        throw refusal("EFBIG", `${inode.size} bytes are too many to read at once; use readSync`);
      }
      const content = Buffer.allocUnsafe(inode.size);
      readData(volume, inode, content, 0);
      return content;
    });
    return encoding ? bytes.toString(typeof encoding === "string" ? encoding : encoding.encoding) : bytes;
  }

  /** Fills `target` from a position in a file, and gives the number of bytes read. */
  readSync(path: PathLike, target: Uint8Array, position: number): number {
    return this.#look(path, (volume, at) =>
      readData(volume, requireFile(find(volume, at, true).inode), target, wholeNumber("position", position)),
    );
  }

  readlinkSync(path: PathLike): string {
    return this.#look(path, (volume, at) => decode(readSymlink(volume, find(volume, at, false).inode)));
  }

  writeFileSync(path: PathLike, data: string | Uint8Array, options: { mode?: number } = {}): void {
    this.#change(path, (volume, at) => {
      const inode = openOrCreate(volume, at, options.mode);
      resize(volume, inode, 0);
      writeData(volume, inode, dataArgument(data), 0);
      saveModified(volume, inode);
    });
  }

  appendFileSync(path: PathLike, data: string | Uint8Array): void {
    this.#change(path, (volume, at) => {
      const inode = openOrCreate(volume, at);
      writeData(volume, inode, dataArgument(data), inode.size);
      saveModified(volume, inode);
    });
  }

  /** Writes at a position in a file that exists. A gap before it reads as zeros. */
  writeSync(path: PathLike, data: string | Uint8Array, position: number): void {
    this.#change(path, (volume, at) => {
      const inode = requireFile(find(volume, at, true).inode);
      writeData(volume, inode, dataArgument(data), wholeNumber("position", position));
      saveModified(volume, inode);
    });
  }

  truncateSync(path: PathLike, size = 0): void {
    this.#change(path, (volume, at) => setSize(volume, find(volume, at, true).inode, wholeNumber("size", size)));
  }

  mkdirSync(path: PathLike, options: { recursive?: boolean; mode?: number } = {}): void {
    this.#change(path, (volume, at) => (options.recursive ? makeDirectories : makeDirectory)(volume, at, options.mode));
  }

  rmdirSync(path: PathLike): void {
    this.#change(path, (volume, at) => removeDirectory(volume, requireOwnEntry(locate(volume, at, false))));
  }

  unlinkSync(path: PathLike): void {
    this.#change(path, (volume, at) => unlink(volume, requireOwnEntry(locate(volume, at, false))));
  }

  rmSync(path: PathLike, options: { recursive?: boolean; force?: boolean } = {}): void {
    this.#change(path, (volume, at) => {
      const location = tolerating(options.force ? ["ENOENT"] : [], () => requireOwnEntry(locate(volume, at, false)));
      if (!location?.inode) {
        if (!options.force) throw notFound();
      } else if (options.recursive) removeTree(volume, { ...location, inode: location.inode });
      else unlink(volume, location);
    });
  }

  renameSync(from: PathLike, to: PathLike): void {
    this.#changePair(from, to, move);
  }

  linkSync(existing: PathLike, path: PathLike): void {
    this.#changePair(existing, path, (volume, from, to) => {
      const { inode } = find(volume, from, false);
      link(volume, vacancy(volume, to, false), inode);
    });
  }

  symlinkSync(target: PathLike, path: PathLike): void {
    this.#change(path, (volume, at) => makeSymlink(volume, bytesArgument(target), at));
  }

  chmodSync(path: PathLike, mode: number): void {
    this.#setMetadata(path, { mode: wholeNumber("mode", mode) });
  }

  /** -1 leaves the user or group as it is. */
  chownSync(path: PathLike, uid: number, gid: number): void {
    this.#setMetadata(path, { uid: uid === -1 ? undefined : uid, gid: gid === -1 ? undefined : gid });
  }

  utimesSync(path: PathLike, atime: Date | number, mtime: Date | number): void {
    this.#setMetadata(path, { atime: timeArgument(atime), mtime: timeArgument(mtime) });
  }

  /** Commits everything that `work` does at once, or nothing if it throws. `work` must not be async. */
  transaction<Result>(work: () => Result): Result {
    return this.volume.transact(() => {
      const result = work();
      if (result instanceof Promise) throw refusal("EINVAL", "a transaction cannot be async");
      return result;
    });
  }

  close(): void {
    this.#volume?.close();
    this.#volume = undefined;
  }

  #look<Result>(path: PathLike, work: (volume: Volume, path: ImagePath) => Result): Result {
    const { volume } = this;
    const at = bytesArgument(path) as ImagePath;
    return concerning(qualified(volume, at), () => work(volume, at));
  }

  #change(path: PathLike, work: (volume: Volume, path: ImagePath) => unknown): void {
    this.#look(path, (volume, at) => volume.transact(() => work(volume, at)));
  }

  #changePair(
    first: PathLike,
    second: PathLike,
    work: (volume: Volume, first: ImagePath, second: ImagePath) => void,
  ): void {
    const { volume } = this;
    const [from, to] = [bytesArgument(first) as ImagePath, bytesArgument(second) as ImagePath];
    concerning(`${qualified(volume, from)} -> ${decode(to)}`, () => volume.transact(() => work(volume, from, to)));
  }

  #setMetadata(path: PathLike, changes: Partial<Metadata>): void {
    this.#change(path, (volume, at) => setMetadata(volume, find(volume, at, true).inode, changes));
  }
}

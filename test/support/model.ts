import { digest } from "./tools";

interface Node {
  type: "file" | "directory" | "symlink";
  data: Buffer;
  entries: Map<string, Node>;
  mode?: number;
  uid?: number;
  mtime?: number;
}

function fail(code: string): never {
  throw Object.assign(new Error(code), { code });
}

function node(type: Node["type"], data = Buffer.alloc(0)): Node {
  return { type, data, entries: new Map() };
}

/** A minimal in-memory file system with the methods of `Image`. All its symlinks are dangling. */
export class Model {
  private readonly root = node("directory");

  constructor(
    private readonly format: { hardLinks: boolean; hasNames: boolean; types: string[]; maxFileSize: number },
  ) {}

  private place(path: string) {
    const names = path.split("/").slice(1);
    const above = [this.root];
    for (const name of names.slice(0, -1)) {
      const next = above.at(-1)!.entries.get(name) ?? fail("ENOENT");
      if (next.type !== "directory") fail(next.type === "symlink" ? "ENOENT" : "ENOTDIR");
      above.push(next);
    }
    const { entries } = above.at(-1)!;
    return { entries, above, name: names.at(-1)!, found: entries.get(names.at(-1)!) };
  }

  private followed(path: string) {
    const { found } = this.place(path);
    return found && found.type !== "symlink" ? found : fail("ENOENT");
  }

  private file(path: string) {
    const found = this.followed(path);
    return found.type === "file" ? found : fail("EISDIR");
  }

  private add(path: string, added: Node) {
    const { entries, name, found } = this.place(path);
    if (found) fail("EEXIST");
    if (!this.format.types.includes(added.type)) fail("EPERM");
    entries.set(name, added);
  }

  private setData(file: Node, data: Buffer) {
    if (data.length > this.format.maxFileSize) fail("EFBIG");
    file.data = data;
    file.mtime = undefined;
  }

  writeFileSync(path: string, data: Buffer) {
    const file = this.place(path).found ? this.file(path) : undefined;
    if (data.length > this.format.maxFileSize) fail("EFBIG");
    if (file) this.setData(file, data);
    else this.add(path, node("file", Buffer.from(data)));
  }

  writeSync(path: string, data: Buffer, position: number) {
    const file = this.file(path);
    const result = Buffer.concat(
      [file.data],
      data.length === 0 ? file.data.length : Math.max(file.data.length, position + data.length),
    );
    if (data.length > 0) data.copy(result, position);
    this.setData(file, result);
  }

  truncateSync(path: string, size: number) {
    const file = this.file(path);
    this.setData(file, Buffer.concat([file.data], size));
  }

  mkdirSync(path: string) {
    this.add(path, node("directory"));
  }

  symlinkSync(target: string, path: string) {
    this.add(path, node("symlink", Buffer.from(target)));
  }

  linkSync(existing: string, path: string) {
    const target = this.place(existing).found ?? fail("ENOENT");
    if (this.place(path).found) fail("EEXIST");
    if (target.type === "directory" || !this.format.hardLinks) fail("EPERM");
    this.add(path, target);
  }

  rmSync(path: string) {
    const { entries, name } = this.place(path);
    if (!entries.delete(name)) fail("ENOENT");
  }

  unlinkSync(path: string) {
    if (this.place(path).found?.type === "directory") fail("EISDIR");
    this.rmSync(path);
  }

  rmdirSync(path: string) {
    const found = this.place(path).found ?? fail("ENOENT");
    if (found.type !== "directory") fail("ENOTDIR");
    if (found.entries.size > 0) fail("ENOTEMPTY");
    this.rmSync(path);
  }

  renameSync(from: string, to: string) {
    const moved = this.place(from).found ?? fail("ENOENT");
    const destination = this.place(to);
    if (destination.found === moved) return;
    if (!this.format.hasNames) fail("EPERM");
    if (destination.above.includes(moved)) fail("EINVAL");
    if (destination.found && moved.type === "directory") this.rmdirSync(to);
    else if (destination.found) this.unlinkSync(to);
    this.rmSync(from);
    destination.entries.set(destination.name, moved);
  }

  chmodSync(path: string, mode: number) {
    this.followed(path).mode = mode;
  }

  chownSync(path: string, uid: number) {
    this.followed(path).uid = uid;
  }

  utimesSync(path: string, _atime: number, mtime: number) {
    const found = this.followed(path);
    if (found.type === "file") found.mtime = mtime;
  }

  /** Every path, with its node and what `contentsOf` would say of it. */
  all(directory = this.root, above = ""): { path: string; node: Node; content: string }[] {
    return [...directory.entries].flatMap(([name, child]) => {
      const content = { directory: "directory", symlink: `-> ${child.data.toString()}`, file: digest(child.data) }[
        child.type
      ];
      return [{ path: `${above}/${name}`, node: child, content }, ...this.all(child, `${above}/${name}`)];
    });
  }
}

// Device tables: text files that add device nodes and directories to a tree, and set modes and owners, without root privileges.
import { namingSubject, refusal } from "../base/errors";
import type { Metadata } from "../base/metadata";
import { type Bytes, decode, encode } from "../base/text";
import { invalidUtf8Warning } from "../base/typed-text";
import { inputLabel, readTextFile } from "../device/streams";
import type { HostPath } from "../host/path";
import { type DeviceNumber, type FileType, isDevice } from "../seam/inode";
import { accountsIn, type Database } from "../transfer/accounts";
import { bareDirectory, forEachNode, type TreeNode } from "../transfer/tree";
import { TreeEditor } from "../transfer/tree-editor";
import { requireId } from "../volume/metadata";
import { requireDevice } from "../volume/rules";
import { withCapabilities } from "./capabilities";

const CREATED_TYPES: Record<string, FileType> = {
  d: "directory",
  c: "character-device",
  b: "block-device",
  p: "fifo",
  s: "socket",
};
const MAX_NODES_PER_LINE = 65_536;
const MAX_NODES_PER_TABLE = 2 ** 20;
const COLUMNS = "name type mode uid gid major minor start increment count";

function parseNumber(field: string | undefined, what: string): number | undefined {
  if (field === undefined || field === "-") return undefined;
  if (!/^\d{1,10}$/.test(field)) throw refusal("EINVAL", `"${field}" is not a ${what}; write a number or "-"`);
  return Number(field);
}

function parseMode(field: string): number | undefined {
  if (field === "-1" || field === "-") return undefined;
  if (!/^0*[0-7]{1,4}$/.test(field)) throw refusal("EINVAL", `"${field}" is not a mode; write it in octal, as 644`);
  return parseInt(field, 8);
}

/** Applies a table in the format of genext2fs and Buildroot's makedevs, a line at a time. */
class DeviceTable {
  private readonly editor: TreeEditor;
  private readonly accounts: ReturnType<typeof accountsIn>;
  private nodeCount = 0;
  /** The file to which a following "|xattr" line applies. */
  private last: TreeNode | undefined;
  private readonly changedLinks = new Map<string, TreeNode>();

  constructor(
    root: TreeNode,
    private readonly label: string,
  ) {
    this.editor = new TreeEditor(root, label);
    this.accounts = accountsIn(this.editor);
  }

  apply([name = "", type = "", mode, user, group, ...numbers]: readonly string[]): void {
    if (name === "|xattr") {
      if (this.last?.type !== "file") throw refusal("EINVAL", "|xattr must follow the line of a file");
      this.last.attributes = withCapabilities(this.last.attributes ?? [], type);
      return;
    }
    if (mode === undefined || user === undefined || group === undefined || numbers.length > 5) {
      throw refusal("EINVAL", `a line has up to ten fields, separated by spaces: ${COLUMNS}`);
    }
    const given = { mode: parseMode(mode), uid: this.idOf(user, "passwd"), gid: this.idOf(group, "group") };
    const metadata = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
    const [major, minor, start = 0, increment = 1, count = 0] = numbers.map((field, index) =>
      parseNumber(field, COLUMNS.split(" ")[5 + index]!),
    );
    if (count > MAX_NODES_PER_LINE) throw refusal("EINVAL", `a line makes at most ${MAX_NODES_PER_LINE} nodes`);
    const newType = CREATED_TYPES[type];
    if (!newType) return this.change(encode(name), type, metadata);
    if ((this.nodeCount += Math.max(count, 1)) > MAX_NODES_PER_TABLE)
      throw refusal("EINVAL", `a table makes at most ${MAX_NODES_PER_TABLE} nodes`);
    if (isDevice(newType) && (major === undefined || minor === undefined))
      throw refusal("EINVAL", "a device needs its major and minor numbers");
    for (let index = 0; index < Math.max(count, 1); index++) {
      const device = isDevice(newType) ? requireDevice(major!, minor! + index * increment) : undefined;
      this.make(encode(count === 0 ? name : name + (start + index)), newType, metadata, device);
    }
  }

  /** Returns the finished tree. A change made through one hard link is copied to the file's other names. */
  finish(): TreeNode {
    const root = this.editor.finish();
    forEachNode(root, (node) => {
      const changed = this.changedLinks.get(node.identity ?? "");
      if (changed) Object.assign(node, { metadata: changed.metadata, attributes: changed.attributes });
    });
    return root;
  }

  private make(path: Bytes, type: FileType, metadata: Partial<Metadata>, device: DeviceNumber | undefined): void {
    const names = TreeEditor.namesOf(path);
    const old = this.editor.find(names);
    // A directory may be reached through a symlink, as /var/run often is.
    if (type === "directory" && old?.type === "symlink") return this.setMetadata(this.editor.follow(names), metadata);
    if (old && (old.type === "directory" || old.type === "file" || type === "directory")) {
      if (old.type !== type) throw refusal("EEXIST", `${decode(path)} is a ${old.type} in the source, not a ${type}`);
      return this.setMetadata(old, metadata);
    }
    const node = bareDirectory(path, [], `${this.label}: ${decode(path)}`);
    this.editor.put(names, { ...node, type, metadata, device, children: type === "directory" ? [] : undefined });
    this.last = undefined;
  }

  /**
   * Changes existing nodes. The type is f for a file, F for a file that may be missing, l for a symlink, or r for a
   * whole tree.
   */
  private change(path: Bytes, type: string, metadata: Partial<Metadata>): void {
    const wanted = { f: "file", F: "file", l: "symlink", r: "directory" }[type];
    if (!wanted) throw refusal("EINVAL", `"${type}" is not a type; write f, F, d, r, c, b, p, s or l`);
    const node = this.editor.find(TreeEditor.namesOf(path));
    if (!node && type === "F") return;
    if (node?.type !== wanted) throw refusal("ENOENT", `${decode(path)} is not a ${wanted} in the source`);
    this.editor.forEachFrom(node, (each) => this.setMetadata(each, metadata));
  }

  private setMetadata(node: TreeNode, metadata: Partial<Metadata>): void {
    node.metadata = { ...node.metadata, ...metadata };
    if (node.identity !== undefined) this.changedLinks.set(node.identity, node);
    this.last = node;
  }

  /** A name is looked up in the tree's own /etc, not the host's. */
  private idOf(field: string, database: Database): number | undefined {
    if (/^(-|\d+)$/.test(field)) return field === "-" ? undefined : requireId(Number(field));
    const id = this.accounts(database, encode(field));
    if (id === undefined)
      throw refusal("EINVAL", `"${field}" is neither a number nor a name in the source's /etc/${database}`);
    return requireId(id);
  }
}

export function applyDeviceTable(
  root: TreeNode,
  path: HostPath,
  warn: ((message: string) => void) | undefined,
): TreeNode {
  const label = inputLabel(path);
  const table = new DeviceTable(root, label);
  readTextFile(decode(path))
    .split("\n")
    .forEach((line, index) => {
      const content = line.replace(/(^|\s)#.*/, "").trim();
      const where = `${label}: line ${index + 1}`;
      const warning = invalidUtf8Warning(content);
      if (warning) warn?.(`${where}: ${warning}`);
      if (content !== "") namingSubject(where, () => table.apply(content.split(/\s+/)));
    });
  return table.finish();
}

import { alignedLines, flag, jsonText, mainOf, OpenImages, parseImageOrRoot, Tool, UsageError } from "@inodekit/cli";
import {
  type Bytes,
  concerning,
  decode,
  DOT,
  DOT_DOT,
  expandWildcards,
  find,
  type Found,
  type ImagePath,
  joinPath,
  listDirectory,
  qualified,
  tolerating,
  type Visited,
  type Volume,
  walk,
} from "@inodekit/core";
import { detailsOf, type Item, jsonOf, nameWithTarget } from "./rows";

function itemOf({ name, path, inode }: Visited): Item {
  return { name: decode(name), path, inode };
}

class Fsls extends Tool {
  static override usage = Tool.Usage({
    description: "List files in images.",
    details: `
      A path may hold wildcards (quote them). Names are in byte order. Columns that a format has nothing for, such as
      owners or times, are left out. JSON is one array, and includes names that start with a dot.`,
    examples: [
      ["The root, with sizes", "$0 -lh disk.img"],
      ["Everything, as a tree", "$0 --tree disk.img"],
      ["Everything under one directory, for a program to read", "$0 -R --json disk.img:/docs"],
    ],
  });

  readonly synopsis = "[options] IMAGE[:/path]...";
  long = flag("-l,--long", "Show mode, links, owner, size and time");
  all = flag("-a,--all", "Include names that start with a dot");
  recursive = flag("-R,--recursive", "List subdirectories too");
  inodeNumbers = flag("-i,--inode", "Show inode numbers");
  humanSizes = flag("-h,--human-readable", "Show sizes as 1.5K or 12M");
  itself = flag("-d,--directory", "List a directory itself, not what it holds");
  tree = flag("--tree", "Draw everything below as a tree");
  json = flag("--json", "Print an array of {path, type, inode, size, ...}");

  private hasPrinted = false;
  private isInSection = false;
  private readonly isShown = (name: Bytes): boolean => this.all || this.json || !name.startsWith(".");

  async execute(): Promise<number> {
    if (this.operands.length === 0) throw new UsageError("name an image, or IMAGE:/path");
    const images = new OpenImages(this.access);
    try {
      const status = this.forEachOperand((operand) => {
        const { image, path } = parseImageOrRoot(operand);
        const volume = images.open(image, { writable: false });
        concerning(qualified(volume, path), () => this.list(volume, expandWildcards(volume, path)));
      });
      if (this.json) this.console.out.trusted(this.hasPrinted ? "\n]\n" : status === 0 ? "[]\n" : "");
      return status;
    } finally {
      images.close();
    }
  }

  /** As with ls, a symlink to a directory is listed as that directory, unless details are asked for. */
  private resolve(volume: Volume, path: ImagePath): Found {
    const found = find(volume, path, false);
    if (found.inode.type !== "symlink" || this.long || this.json || this.itself) return found;
    const followed = tolerating(["ENOENT", "ENOTDIR", "ELOOP"], () => find(volume, path, true));
    return followed?.inode.type === "directory" ? followed : found;
  }

  private list(volume: Volume, paths: ImagePath[]): void {
    const found = paths.map((path) => this.resolve(volume, path));
    const isOpened = (candidate: Found): boolean => candidate.inode.type === "directory" && !this.itself;
    const single = found.filter((candidate) => !isOpened(candidate));
    if (single.length > 0 && this.isInSection) this.console.out.line();
    if (single.length > 0) this.isInSection = false;
    this.printItems(
      volume,
      single.map(({ path, inode }) => ({ name: decode(path), path, inode })),
    );
    const isOneOfMany = this.operands.length > 1 || found.length > 1;
    for (const directory of found.filter(isOpened)) {
      if (this.json) this.printJson(volume, this.below(volume, directory));
      else if (this.tree) this.printTree(volume, directory);
      else this.printSections(volume, directory, isOneOfMany);
    }
  }

  private *below(volume: Volume, { inode, path }: Found): Generator<Item> {
    for (const entry of (this.recursive || this.tree ? walk : listDirectory)(volume, inode.number, path))
      yield itemOf(entry);
  }

  private printJson(volume: Volume, items: Iterable<Item>): void {
    for (const item of items) {
      this.console.out.trusted((this.hasPrinted ? ",\n" : "[\n") + jsonText(jsonOf(volume, item)));
      this.hasPrinted = true;
    }
  }

  private printItems(volume: Volume, items: Item[]): void {
    if (this.json) return this.printJson(volume, items);
    if (!items[0]) return;
    const name = (item: Item): string => (this.long || this.tree ? nameWithTarget(volume, item) : item.name);
    const rows = items.map((item) => [...detailsOf(volume, item, this).map(([cell]) => cell), name(item)]);
    const rightAligned = detailsOf(volume, items[0], this).map(([, isRight]) => isRight);
    this.console.out.lines(alignedLines(rows, rightAligned, 1));
    this.hasPrinted = true;
  }

  private printSections(volume: Volume, top: Found, isOneOfMany: boolean): void {
    const { out } = this.console;
    const section = ({ inode, path }: Pick<Found, "inode" | "path">): void => {
      if (this.hasPrinted) out.line();
      if (isOneOfMany || this.recursive)
        out.line(`${this.operands.length > 1 ? qualified(volume, path) : decode(path)}:`);
      this.hasPrinted = this.isInSection = true;
      const dots = (this.all ? [DOT, DOT_DOT] : []).map((name) => ({
        ...find(volume, joinPath(path, name), false),
        name,
      }));
      const entries = listDirectory(volume, inode.number, path).filter((entry) => this.isShown(entry.name));
      this.printItems(volume, [...dots, ...entries.map(itemOf)]);
    };
    section(top);
    if (!this.recursive) return;
    for (const entry of walk(volume, top.inode.number, top.path, this.isShown)) {
      if (entry.inode.type === "directory") section(entry);
    }
  }

  private printTree(volume: Volume, top: Found): void {
    const entries = [...walk(volume, top.inode.number, top.path, this.isShown)];
    const lastChildren = new Map(entries.map((entry) => [entry.parent, entry]));
    const indents = [""];
    const items = entries.map((entry) => {
      const isLast = lastChildren.get(entry.parent) === entry;
      const indent = indents[entry.depth - 1]!;
      indents[entry.depth] = indent + (isLast ? "    " : "│   ");
      return { ...itemOf(entry), name: `${indent}${isLast ? "└── " : "├── "}${decode(entry.name)}` };
    });
    this.printItems(volume, [{ name: qualified(volume, top.path), path: top.path, inode: top.inode }, ...items]);
  }
}

export const main = mainOf("fsls", Fsls);

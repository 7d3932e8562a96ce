import { alignedLines, flag, jsonText, mainOf, parseImageOrRoot, Tool, UsageError } from "@inodekit/cli";
import { type Image, openImage } from "@inodekit/core";
import { type Listed, listingsOf } from "@inodekit/core/internal";
import { type Item, rowOf, treeItems } from "./rows";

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

  async execute(): Promise<number> {
    if (this.operands.length === 0) throw new UsageError("name an image, or IMAGE:/path");
    const opened = new Map<string, Image>();
    try {
      const status = this.forEachOperand((operand) => {
        const { image, path } = parseImageOrRoot(operand);
        if (!opened.has(image)) opened.set(image, openImage(image, this.access));
        this.list(opened.get(image)!, image, path);
      });
      if (this.json) this.console.out.trusted(this.hasPrinted ? "\n]\n" : status === 0 ? "[]\n" : "");
      return status;
    } finally {
      for (const image of opened.values()) image.close();
    }
  }

  private list(image: Image, label: string, path: string): void {
    const { out } = this.console;
    const listings = listingsOf(image, {
      path,
      wildcards: true,
      recursive: this.recursive || this.tree,
      directory: this.itself,
      hidesDotFiles: !this.all && !this.json,
      inSections: !this.json && !this.tree,
      // As with ls, unless details are asked for.
      followsLinks: !this.long && !this.json && !this.itself,
    });
    for (const { directory, isOneOfMany, entries } of listings) {
      if (this.json) this.printJson(entries);
      else if (!directory) this.printNamed([...entries]);
      else if (this.tree)
        this.print([{ name: `${label}:${directory.name}`, listed: directory }, ...treeItems([...entries])]);
      else {
        if (this.hasPrinted) out.line();
        if (this.operands.length > 1) out.line(`${label}:${directory.name}:`);
        else if (isOneOfMany || this.recursive) out.line(`${directory.name}:`);
        this.hasPrinted = this.isInSection = true;
        this.print([...entries].map((listed) => ({ name: listed.name, listed })));
      }
    }
  }

  private printJson(entries: Iterable<Listed>): void {
    for (const listed of entries) {
      this.console.out.trusted((this.hasPrinted ? ",\n" : "[\n") + jsonText(listed.describe()));
      this.hasPrinted = true;
    }
  }

  private printNamed(entries: Listed[]): void {
    if (entries.length === 0) return;
    if (this.isInSection) this.console.out.line();
    this.isInSection = false;
    this.print(entries.map((listed) => ({ name: listed.name, listed })));
  }

  private print(items: Item[]): void {
    const rows = items.map((item) => rowOf(item, this));
    if (!rows[0]) return;
    const rightAligned = rows[0].slice(0, -1).map(([, isRight]) => isRight);
    this.console.out.lines(
      alignedLines(
        rows.map((row) => row.map(([cell]) => cell)),
        rightAligned,
        1,
      ),
    );
    this.hasPrinted = true;
  }
}

export const main = mainOf("fsls", Fsls);

import { alignedLines, flag, jsonText, programOf, parseImageOrRoot, Tool, UsageError, value } from "@inodekit/cli";
import { type Image, InodekitError, type ListOptions, openImage } from "@inodekit/core";
import { decodeBytes, type Listed, listingsOf } from "@inodekit/core/internal";
import { checksumLine, type Item, rowOf, treeItems } from "./rows";

/** The last of these that is given counts. */
const ORDERS: Record<string, "stored" | "size" | "time"> = {
  "--unsorted": "stored",
  "--by-size": "size",
  "--by-time": "time",
};

const COLUMN_OPTIONS = ["--long", "--inode", "--size", "--human-readable", "--classify"];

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
  almostAll = flag("-A,--almost-all", "The same, but without . and ..");
  recursive = flag("-R,--recursive", "List subdirectories too");
  inodeNumbers = flag("-i,--inode", "Show inode numbers");
  humanSizes = flag("-h,--human-readable", "Show sizes as 1.5K or 12M");
  itself = flag("-d,--directory", "List a directory itself, not what it holds");
  blockCounts = flag("-s,--size", "Show the KiB that each file holds");
  marksTypes = flag("-F,--classify", "Put one of / @ * | = after a name, for its type");
  byTime = flag("-t,--by-time", "Newest first");
  bySize = flag("-S,--by-size", "Largest first");
  asStored = flag("-U,--unsorted", "In the order of the directory's entries");
  reversed = flag("-r,--reverse", "Reverse the order");
  oneALine = flag("-1,--one-a-line", "Accepted for scripts: it is always one name to a line");
  checksum = value("--checksum", "md5|sha256", "Print each file's checksum and path, as md5sum -c reads them");
  tree = flag("--tree", "Draw everything below as a tree");
  json = flag("--json", "Print an array of {path, type, inode, size, ...}");

  private hasMetDamage = false;
  private hasPrinted = false;
  private isInSection = false;

  async execute(): Promise<number> {
    if (this.operands.length === 0) throw new UsageError("name an image, or IMAGE:/path");
    if (this.checksum !== undefined && !["md5", "sha256"].includes(this.checksum))
      throw new UsageError(`there is no checksum "${this.checksum}"; choose md5 or sha256`);
    if (this.json) this.warnOfOptions(["--human-readable", "--size", "--classify"], "with --json");
    else if (this.checksum !== undefined) this.warnOfOptions(COLUMN_OPTIONS, "with --checksum");
    if (this.json || this.checksum !== undefined)
      this.warnOfOptions(["--tree"], `with ${this.json ? "--json" : "--checksum"}, except that it implies -R`);
    const opened = new Map<string, Image>();
    try {
      const status = this.forEachOperand((operand) => {
        const { image, path } = parseImageOrRoot(operand);
        if (!opened.has(image)) opened.set(image, openImage(image, this.access));
        this.list(opened.get(image)!, image, path);
      });
      if (this.json) this.console.out.trusted(this.hasPrinted ? "\n]\n" : status === 0 ? "[]\n" : "");
      return this.hasMetDamage ? this.failureStatus : status;
    } finally {
      for (const image of opened.values()) image.close();
    }
  }

  private list(image: Image, label: string, path: string): void {
    const { out } = this.console;
    const checksum = this.checksum as ListOptions["checksum"];
    const isWhole = this.json || checksum !== undefined;
    const listings = listingsOf(image, {
      checksum,
      onDamage: this.noteDamage,
      order: this.givenNames.map((name) => ORDERS[name]).findLast(Boolean),
      isReversed: this.reversed,
      hidesDots: this.givenNames.findLast((name) => name === "--all" || name === "--almost-all") !== "--all",
      path,
      wildcards: true,
      recursive: this.recursive || this.tree,
      directory: this.itself,
      hidesDotFiles: !this.all && !this.almostAll && !isWhole,
      inSections: !isWhole && !this.tree,
      // As with ls, unless details are asked for.
      followsLinks: !this.long && !this.json && !this.itself && !this.marksTypes,
    });
    for (const { directory, isOneOfMany, entries } of listings) {
      if (this.json) this.printJson(entries, checksum);
      else if (checksum) this.printChecksums(entries, checksum);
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

  private readonly noteDamage = (message: string): void => {
    this.hasMetDamage = true;
    this.console.warn(message);
  };

  /** A file that cannot be read is told of, and the rest are still listed. */
  private forEachReadable(entries: Iterable<Listed>, print: (listed: Listed) => void): void {
    for (const listed of entries) {
      try {
        print(listed);
      } catch (error) {
        if (!(error instanceof InodekitError) || error.kind === "io") throw error;
        this.noteDamage(error.message);
      }
    }
  }

  private printJson(entries: Iterable<Listed>, checksum: ListOptions["checksum"]): void {
    this.forEachReadable(entries, (listed) => {
      this.console.out.trusted((this.hasPrinted ? ",\n" : "[\n") + jsonText(listed.describe(checksum)));
      this.hasPrinted = true;
    });
  }

  private printChecksums(entries: Iterable<Listed>, algorithm: "md5" | "sha256"): void {
    const { out } = this.console;
    const { isTerminal } = out;
    this.forEachReadable(entries, (listed) => {
      if (listed.inode.type !== "file") return;
      const line = checksumLine(listed.checksum(algorithm), listed.rawPath);
      if (isTerminal) out.line(decodeBytes(line.subarray(0, -1)));
      else out.bytes(line);
    });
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

export const { main, describe } = programOf("fsls", Fsls);

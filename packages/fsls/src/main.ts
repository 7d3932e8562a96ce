import {
  alignedLines,
  type ExitStatus,
  flag,
  jsonText,
  programOf,
  parseImageOrRoot,
  Tool,
  UsageError,
  value,
} from "@inodekit/cli";
import { type Image, InodekitError, type ListOptions, openImage } from "@inodekit/core";
import { decodeBytes, type Listed, listingsOf } from "@inodekit/core/internal";
import { checksumLine, type Item, rowOf, treeItems } from "./rows";

/** If several of these options are given, the last one is used. */
const ORDERS: Record<string, "stored" | "size" | "time"> = {
  "--unsorted": "stored",
  "--by-size": "size",
  "--by-time": "time",
};

const CHECKSUMS = ["md5", "sha256"];
const COLUMN_OPTIONS = ["--long", "--inode", "--size", "--human-readable", "--classify"];

class Fsls extends Tool {
  static override usage = Tool.Usage({
    description: "List files in images.",
    details: `
      A path may contain wildcards, which you must quote so that the shell does not expand them. Names are sorted by
      their bytes. If a format does not store owners or times, those columns are omitted. The JSON output is one array,
      and includes names that start with a dot.`,
    examples: [
      ["List the root directory, with sizes", "$0 -lh disk.img"],
      ["Show all files as a tree", "$0 --tree disk.img"],
      ["List everything under one directory, for a program to read", "$0 -R --json disk.img:/docs"],
    ],
  });

  readonly synopsis = "[options] IMAGE[:/path]...";
  override readonly exitStatuses: readonly ExitStatus[] = [
    [0, "Everything was listed."],
    [1, "An image or path could not be listed, or an entry is damaged."],
    [2, "The command line is wrong."],
  ];
  long = flag("-l,--long", "Show each file's mode, link count, owner, size and time");
  all = flag("-a,--all", "Include names that start with a dot");
  almostAll = flag("-A,--almost-all", "Include names that start with a dot, except the . and .. entries");
  recursive = flag("-R,--recursive", "List subdirectories too");
  inodeNumbers = flag("-i,--inode", "Show inode numbers");
  humanSizes = flag("-h,--human-readable", "Show sizes with units, such as 1.5K or 12M");
  directoryItself = flag("-d,--directory", "List a directory itself, not its contents");
  blockCounts = flag("-s,--size", "Show the space allocated to each file, in KiB");
  marksTypes = flag("-F,--classify", "Add one of / @ * | = to a name to show the file's type");
  byTime = flag("-t,--by-time", "Sort by modification time, newest first");
  bySize = flag("-S,--by-size", "Sort by size, largest first");
  asStored = flag("-U,--unsorted", "List entries in the order in which the directory stores them");
  reversed = flag("-r,--reverse", "Reverse the order");
  onePerLine = flag("-1,--one-a-line", "Accepted for compatibility; there is always one name on each line");
  checksum = value(
    "--checksum",
    CHECKSUMS.join("|"),
    "Print each file's checksum and path, in the format that md5sum -c or sha256sum -c reads",
    CHECKSUMS,
  );
  tree = flag("--tree", "Show a directory and everything below it as a tree");
  json = flag("--json", "Print a JSON array of {path, type, inode, size, ...}");

  private hasFoundDamage = false;
  private hasPrinted = false;
  private isInSection = false;

  async execute(): Promise<number> {
    if (this.operands.length === 0) throw new UsageError("name an image, or IMAGE:/path");
    if (this.checksum !== undefined && !CHECKSUMS.includes(this.checksum))
      throw new UsageError(`there is no checksum "${this.checksum}"; choose md5 or sha256`);
    if (this.json) this.warnAboutOptions(["--human-readable", "--size", "--classify"], "with --json");
    else if (this.checksum !== undefined) this.warnAboutOptions(COLUMN_OPTIONS, "with --checksum");
    if (this.json || this.checksum !== undefined)
      this.warnAboutOptions(["--tree"], `with ${this.json ? "--json" : "--checksum"}, except that it implies -R`);
    const opened = new Map<string, Image>();
    try {
      const status = this.forEachOperand((operand) => {
        const { image, path } = parseImageOrRoot(operand);
        if (!opened.has(image)) opened.set(image, openImage(image, this.access));
        this.list(opened.get(image)!, image, path);
      });
      if (this.json) this.console.out.unescaped(this.hasPrinted ? "\n]\n" : status === 0 ? "[]\n" : "");
      return this.hasFoundDamage ? this.failureStatus : status;
    } finally {
      for (const image of opened.values()) image.close();
    }
  }

  private list(image: Image, label: string, path: string): void {
    const { out } = this.console;
    const checksum = this.checksum as ListOptions["checksum"];
    const isForPrograms = this.json || checksum !== undefined;
    const listings = listingsOf(image, {
      checksum,
      onDamage: this.reportDamage,
      order: this.givenNames.map((name) => ORDERS[name]).findLast(Boolean),
      isReversed: this.reversed,
      hidesDots: this.givenNames.findLast((name) => name === "--all" || name === "--almost-all") !== "--all",
      path,
      wildcards: true,
      recursive: this.recursive || this.tree,
      directory: this.directoryItself,
      hidesDotFiles: !this.all && !this.almostAll && !isForPrograms,
      inSections: !isForPrograms && !this.tree,
      // As in ls, a symlink operand is followed unless the options ask for details of the symlink itself.
      followsLinks: !this.long && !this.json && !this.directoryItself && !this.marksTypes,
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

  private readonly reportDamage = (message: string): void => {
    this.hasFoundDamage = true;
    this.console.warn(message);
  };

  /** Reports a file that cannot be read, and still lists the others. */
  private forEachReadable(entries: Iterable<Listed>, print: (listed: Listed) => void): void {
    for (const listed of entries) {
      try {
        print(listed);
      } catch (error) {
        if (!(error instanceof InodekitError) || error.kind === "io") throw error;
        this.reportDamage(error.message);
      }
    }
  }

  private printJson(entries: Iterable<Listed>, checksum: ListOptions["checksum"]): void {
    this.forEachReadable(entries, (listed) => {
      this.console.out.unescaped((this.hasPrinted ? ",\n" : "[\n") + jsonText(listed.describe(checksum)));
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

import {
  allowingEmpty,
  builtLines,
  flag,
  formatLines,
  ifGiven,
  programOf,
  parseCount,
  parseOwner,
  parsePercent,
  parseSize,
  parseSource,
  parseUuid,
  ProgressBar,
  runInterruptibly,
  singleValue,
  Tool,
  UsageError,
  value,
  values,
  delayOptimisation,
} from "@inodekit/cli";
import { type BuildOptions, type BuildResult, listFormats } from "@inodekit/core";
import { buildSteps, DEFAULTS } from "@inodekit/core/internal";

const LISTING_OPTIONS = ["--list-formats", "--json", "--quiet"];

class Mkfs extends Tool {
  static override usage = Tool.Usage({
    description: "Make a file system in an image file. The file system is empty, or filled with files from a source.",
    details: `
      SIZE is a number of bytes, or a number with a unit. 64M and 64MiB use powers of 1024, and 64MB uses powers of
      1000. Without SIZE, -d makes the image just large enough for its files. Without SIZE or -d, the file must already
      exist, and its size is used.

      The image is a sparse file. If the command fails, an existing file is left unchanged. If SOURCE_DATE_EPOCH is
      set, the same files always produce the same image, byte for byte.`,
    examples: [
      ["Make an empty image of 16 MiB", "$0 disk.img 16M"],
      ["Make an EdFS image with 1 KiB blocks and 256 inodes", "$0 -t edfs -b 1024 -N 256 disk.img 1M"],
      ["Make an image that is just large enough for a directory", "$0 -d ./files disk.img"],
      ["Convert an image to another format", "$0 -t fso -d old.img new.img"],
      ["Make a root file system without being root", "$0 -t ext4 -d rootfs.tar.gz --extra 20% rootfs.img"],
      ["Make a root file system from a container image", "$0 -t ext4 -d oci:alpine.tar rootfs.img 256M"],
    ],
  });

  readonly synopsis = ["[options] IMAGE [SIZE]", "--list-formats [--json]"];
  type = value(
    "-t,--type",
    "FORMAT",
    `Make this format: a name from --list-formats, or the path of a YAML description; the default of mkfs is ${DEFAULTS.format}`,
    "formats",
  );
  override format = value("--format", "NAME|FILE", "The same as -t", "formats");
  blockSize = value("-b,--block-size", "SIZE", "Use blocks of this size; --list-formats shows the possible sizes");
  inodes = value("-N,--inodes", "COUNT", "Make at least this many inodes");
  blocks = value("--blocks", "COUNT", "Set the size of the file system in blocks");
  from = values(
    "-d,--root-directory",
    "SOURCE",
    "Fill the image from a directory, a tar (- for standard input), oci:PATH[:TAG] or another image; if repeated, later sources override earlier ones",
  );
  exclude = values("--exclude", "PATTERN", "Skip files that match this pattern, such as *.o, /var/cache or .git/");
  platform = value("--platform", "OS/ARCH", "Use the container image for this platform; the default is this machine's");
  extra = value(
    "--extra",
    "SIZE|PERCENT",
    "Add free space, such as 10M or 20%, when the size is chosen to fit the files",
  );
  owner = value("--owner", "UID:GID", "Set the owner and group of every file");
  deviceTables = values(
    "-D,--device-table",
    "FILE",
    "Make device files and set owners and modes from a table in the format of genext2fs and Buildroot",
  );
  label = allowingEmpty(value("-L,--label", "LABEL", "For ext: set the volume label"));
  uuid = value("-U,--uuid", "UUID", "For ext: use this UUID instead of a random one");
  inodeSize = value("-I,--inode-size", "SIZE", "For ext: use inodes of this size; the default is 256 bytes");
  bytesPerInode = value("-i,--bytes-per-inode", "SIZE", "For ext: make one inode for every SIZE bytes of the image");
  journal = value("-J,--journal", "SIZE", "For ext: set the size of the journal, such as 16M, or size=16 in MiB");
  reserve = value(
    "-m,--reserve",
    "PERCENT",
    "For ext: reserve this percentage of the blocks for root; the default is 5",
  );
  features = values(
    "-O,--features",
    "[^]NAME,...",
    "Turn features on, or off with ^, such as ^has_journal for ext or ^checksums for sfsh",
  );
  magic = value("--magic", "NUMBER", "For simplefs: use the magic number 0xf0f03410 instead of 0xc0debabe");
  force = flag("-F,--force", "Overwrite a file that already contains data");
  quiet = flag("-q,--quiet", "Print only warnings and errors");
  json = flag("--json", "Print the size and layout of the new file system as JSON");
  listFormats = flag("--list-formats", "List the formats, with their block sizes and limits");

  protected override get namedFormat(): string | undefined {
    return singleValue("the format", this.type, this.format);
  }

  /** The library checks the format instead, because mkfs must keep exiting with status 1 for an unknown format. */
  override requireFormat(): void {}

  async execute(): Promise<void> {
    if (this.listFormats) return this.printFormats();
    const [image, size, ...extra] = this.operands;
    if (image === undefined) throw new UsageError("name the image to make");
    if (extra.length > 0) throw new UsageError(`unexpected operand "${extra[0]}"; give only an image and a size`);

    const bar = new ProgressBar(this.console.err);
    if (this.from.length > 0) delayOptimisation();
    else this.warnAboutOptions(["--exclude"], "without -d");
    const steps = buildSteps({
      ...this.options(size),
      path: image,
      onProgress: this.quiet ? undefined : bar.onProgress,
    });
    this.print(await runInterruptibly(steps, () => bar.stop()).finally(() => bar.stop()));
  }

  private options(size: string | undefined): Omit<BuildOptions, "path"> {
    const format = this.namedFormat ?? this.impliedFormat;
    if (this.impliedFormat && format?.toLowerCase() !== this.impliedFormat)
      throw new UsageError(`this command makes only ${this.impliedFormat}; use mkfs to make ${format}`);
    const features = this.features.flatMap((list) => list.split(","));
    if (this.inodes !== undefined)
      this.refuseOptions(["--bytes-per-inode"], "with -N, which also sets the inode count");
    if (features.findLast((name) => name.endsWith("has_journal"))?.startsWith("^"))
      this.refuseOptions(["--journal"], "with -O ^has_journal");
    return {
      ...this.accessWithoutFormat,
      format,
      size: ifGiven(size, (text) => parseSize(text, "size")),
      blockSize: ifGiven(this.blockSize, (text) => parseSize(text, "block size")),
      blocks: ifGiven(this.blocks, (text) => parseCount(text, "block count", 1)),
      inodes: ifGiven(this.inodes, (text) => parseCount(text, "inode count", 1)),
      from: this.from.map(parseSource),
      exclude: this.exclude,
      platform: this.platform,
      inodeSize: ifGiven(this.inodeSize, (text) => parseSize(text, "inode size")),
      bytesPerInode: ifGiven(this.bytesPerInode, (text) => parseSize(text, "number of bytes per inode")),
      journalSize: ifGiven(this.journal, (text) =>
        parseSize(text.replace(/^size=/, "").replace(/^\d+$/, "$&M"), "journal size"),
      ),
      magic: ifGiven(this.magic, (text) => parseCount(text, "magic number")),
      label: this.label,
      uuid: ifGiven(this.uuid, parseUuid),
      reserve: ifGiven(this.reserve, parsePercent),
      features,
      extra: ifGiven(this.extra, (text) =>
        text.endsWith("%") ? { percent: parsePercent(text) } : { bytes: parseSize(text, "extra size") },
      ),
      owner: ifGiven(this.owner, parseOwner),
      deviceTables: this.deviceTables,
      force: this.force,
    };
  }

  private print(summary: BuildResult): void {
    const { out } = this.console;
    const { image, numbers = [] } = summary;
    if (this.json) out.json(summary);
    else if (!this.quiet) {
      out.lines(builtLines(summary));
      out.lines(numbers.map(({ source, path }) => `${source} -> ${image}:${path}`));
    }
  }

  private printFormats(): void {
    const { out } = this.console;
    const other = this.operands[0] ?? this.givenNames.find((name) => !LISTING_OPTIONS.includes(name));
    if (other !== undefined)
      throw new UsageError(`--list-formats lists every format and makes no image; leave out ${other}`);
    if (this.json) out.json(listFormats());
    else out.lines(listFormats().flatMap((format, index) => [...(index > 0 ? [""] : []), ...formatLines(format)]));
  }
}

export const { main, describe } = programOf("mkfs", Mkfs);

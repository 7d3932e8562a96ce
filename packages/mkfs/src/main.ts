import {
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
  optimiseLater,
} from "@inodekit/cli";
import { type BuildOptions, type BuildResult, listFormats } from "@inodekit/core";
import { buildSteps, DEFAULTS } from "@inodekit/core/internal";

const LISTING_OPTIONS = ["--list-formats", "--json", "--quiet"];

class Mkfs extends Tool {
  static override usage = Tool.Usage({
    description: "Make a file system in an image file, empty or filled.",
    details: `
      SIZE is in bytes, or has a unit: 64M and 64MiB count in 1024s, 64MB in 1000s. With no size, -d makes the image
      just fit; with neither, it takes the size of the existing file.

      The image is sparse. It is built beside its target and renamed into place, so a failure leaves what was there.
 With SOURCE_DATE_EPOCH set, the same content gives the same bytes.`,
    examples: [
      ["An empty image of the default format", "$0 disk.img 64M"],
      ["EdFS with 1 KiB blocks and 256 inodes", "$0 -t edfs -b 1024 -N 256 disk.img 1M"],
      ["An image just large enough for a folder", "$0 -d ./files disk.img"],
      ["Convert between formats", "$0 -t fso -d old.img new.img"],
      ["A root file system, without being root", "$0 -t ext4 -d rootfs.tar.gz --extra 20% rootfs.img"],
      ["The same from a container image", "$0 -t ext4 -d oci:alpine.tar rootfs.img 256M"],
    ],
  });

  readonly synopsis = "[options] IMAGE [SIZE]";
  type = value(
    "-t,--type",
    "FORMAT",
    `One that --list-formats shows, or a description's path; ${DEFAULTS.format} by default`,
  );
  blockSize = value("-b,--block-size", "SIZE", "Bytes in a block; see --list-formats");
  inodes = value("-N,--inodes", "COUNT", "Make at least this many inodes");
  blocks = value("--blocks", "COUNT", "The size in blocks");
  from = values(
    "-d,--root-directory",
    "SOURCE",
    "Fill the image from a folder, a tar (- for standard input), oci:PATH[:TAG] or another image; each lies over those before",
  );
  exclude = values("--exclude", "PATTERN", "Leave out what matches, as *.o, /var/cache or .git/");
  platform = value("--platform", "OS/ARCH", "Which of a container's images to take; this machine's by default");
  extra = value("--extra", "SIZE|PERCENT", "Add room to an image made to fit, as 10M or 20%");
  owner = value("--owner", "UID:GID", "Give the whole tree to this owner");
  deviceTables = values(
    "-D,--device-table",
    "FILE",
    "Make devices and set owners and modes, as genext2fs and Buildroot list them",
  );
  label = value("-L,--label", "[LABEL]", "For ext: the volume's name");
  uuid = value("-U,--uuid", "UUID", "For ext: its UUID, in place of a random one");
  inodeSize = value("-I,--inode-size", "SIZE", "For ext: bytes in an inode; 256 by default");
  bytesPerInode = value("-i,--bytes-per-inode", "SIZE", "For ext: make an inode for each so many bytes");
  journal = value("-J,--journal", "SIZE", "For ext: the journal's size, as 16M, or in MiB as size=16");
  reserve = value("-m,--reserve", "PERCENT", "For ext: the share of blocks kept for root; 5 by default");
  features = values(
    "-O,--features",
    "[^]NAME,...",
    "Turn features on, or off: ^has_journal for ext, ^checksums for sfsh",
  );
  magic = value("--magic", "NUMBER", "For simplefs: 0xf0f03410 in place of 0xc0debabe");
  force = flag("-F,--force", "Replace a file that holds data");
  quiet = flag("-q,--quiet", "Print nothing but errors");
  json = flag("--json", "Print the geometry as JSON");
  listFormats = flag("--list-formats", "Print each format's block sizes and limits");

  protected override get namedFormat(): string | undefined {
    return singleValue("the format", this.type, this.format);
  }

  /** Left to the library, as here an unknown format has always had status 1. */
  override requireFormat(): void {}

  async execute(): Promise<void> {
    if (this.listFormats) return this.printFormats();
    const [image, size, ...extra] = this.operands;
    if (image === undefined) throw new UsageError("name the image to make");
    if (extra.length > 0) throw new UsageError(`"${extra[0]}" is one operand too many`);

    const bar = new ProgressBar(this.console.err);
    if (this.from.length > 0) optimiseLater();
    else this.warnOfOptions(["--exclude"], "without -d");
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
      throw new UsageError(`use mkfs to make ${format}`);
    const features = this.features.flatMap((list) => list.split(","));
    if (this.inodes !== undefined)
      this.refuseOptions(["--bytes-per-inode"], "with -N, which also sets the inode count");
    if (features.findLast((name) => name.endsWith("has_journal"))?.startsWith("^"))
      this.refuseOptions(["--journal"], "with -O ^has_journal");
    return {
      ...this.placeAndLock,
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

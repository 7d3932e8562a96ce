import { isatty } from "node:tty";
import {
  allowingEmpty,
  builtLines,
  flag,
  ifGiven,
  lastValue,
  parseUuid,
  runInterruptibly,
  singleValue,
  UsageError,
  value,
  values,
  delayOptimisation,
} from "@inodekit/cli";
import type { BuildOptions } from "@inodekit/core";
import { buildSteps, hostStatus, isImage } from "@inodekit/core/internal";
import { DropIn } from "./drop-in";
import { type Extended, parseExtended } from "./extended";
import { combineFeatures, enabledBy, splitList } from "./features";
import { fakeTime, parseCNumber, parseCPercent, parseFsSize } from "./numbers";
import { hostWarning } from "./host-configuration";
import { type Profile, profileFor } from "./profile";

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const PAGE_BYTES = 4 * KIB;
const LABEL_BYTES = 16;
const SMALL_INODE_BYTES = 128;
const DEFAULT_ROOT = { uid: 0, gid: 0, mode: 0o755 };
const ON_ERROR = ["continue", "remount-ro", "panic"];

function parseJournal(options: string): number {
  const refused = options.split(",").find((option) => !option.startsWith("size="));
  if (refused !== undefined) throw new UsageError(`-J ${refused.split("=")[0]} is not supported; only size= is`);
  const sizes = options
    .split(",")
    .map((option) => parseCNumber(option.slice("size=".length), "journal size in MiB", 1));
  return sizes.at(-1)! * MIB;
}

function parseOnError(text: string): number {
  if (!ON_ERROR.includes(text)) throw new UsageError(`-e takes ${ON_ERROR.join(", ")}, not "${text}"`);
  return ON_ERROR.indexOf(text) + 1;
}

function optionalCount(text: string | undefined, what: string): number | undefined {
  return ifGiven(text, (given) => parseCNumber(given, what));
}

function countInVariable(name: string): number {
  return optionalCount(process.env[name] || undefined, `number in ${name}`) ?? 0;
}

/**
 * If its undo directory exists, the real mke2fs saves the file system that it overwrites in an undo file. inodekit
 * cannot write that file, so it refuses to overwrite the image.
 */
function requireNoUndo(path: string, profile: Profile): void {
  const directory = process.env["E2FSPROGS_UNDO_DIR"] ?? profile.undoDirectory;
  if (directory && directory !== "none" && hostStatus(directory) && isImage(path))
    throw new UsageError(
      `${path}: undo files are not supported; set E2FSPROGS_UNDO_DIR=none to replace it without one`,
    );
}

/**
 * Returns the owner and mode for the root. A source directory supplies only its content, so the root gets the defaults.
 * An archive or an image has its own entry for the root, which is kept. Options from -E override both.
 */
function rootFor(from: string | undefined, { root }: Extended): Extended["root"] {
  const isDirectory = from === undefined || (from !== "-" && hostStatus(from)?.isDirectory());
  return isDirectory ? { ...DEFAULT_ROOT, ...root } : root;
}

/** If the configuration names no inode size, the default is the smallest size that the features allow. */
function defaultInodeSize({ inodeSize }: Profile, revision: number | undefined, features: ReadonlySet<string>): number {
  if (revision === 0) return SMALL_INODE_BYTES;
  return inodeSize ?? (features.has("inline_data") || features.has("project") ? 2 : 1) * SMALL_INODE_BYTES;
}

/**
 * Returns the format name to use in error messages. It does not affect the image, which depends only on the features.
 */
function formatName({ types }: Profile, features: ReadonlySet<string>): string {
  const type = types.findLast((name) => /^ext[34]$/.test(name));
  return type ?? (features.has("extent") ? "ext4" : features.has("has_journal") ? "ext3" : "ext2");
}

export class Mke2fs extends DropIn {
  static override usage = DropIn.Usage({
    description: "Make an ext2, ext3 or ext4 image, from a command line written for mke2fs.",
    details: `
      A SIZE without a unit is in KiB, or in blocks if -b is given.
      An existing file keeps its size, and keeps the bytes outside the file system.
      The defaults are those of mke2fs 1.47.0 on Debian. A configuration file is read only if MKE2FS_CONFIG names it.`,
    examples: [
      [
        "The command line that Buildroot uses",
        "$0 -t ext4 -d root -r 1 -N 0 -m 5 -L rootfs -I 256 -O ^64bit a.img 60M",
      ],
    ],
  });

  readonly program = "mke2fs";
  readonly synopsis = "[options] IMAGE[?offset=BYTES] [SIZE]";
  override readonly usageStatus = 1;
  blockSize = lastValue("-b,--block-size", "BYTES", "Block size: 1024, 2048 or 4096; -BYTES means at least BYTES");
  from = lastValue("-d,--root-directory", "SOURCE", "Copy a directory or a tar archive into the image");
  onError = lastValue(
    "-e,--errors",
    "BEHAVIOUR",
    "What the kernel does on an error: continue, remount-ro or panic",
    ON_ERROR,
  );
  extended = allowingEmpty(
    values("-E,--extended", "OPTION,...", "Extended options, such as root_owner=0:0 or offset=1048576"),
  );
  force = flag("-F,--force", "Replace a file that holds data, even when run from a terminal");
  blocksPerGroup = lastValue("-g,--blocks-per-group", "COUNT", "Number of blocks in each group");
  groupsPerFlex = lastValue("-G,--groups-per-flex", "COUNT", "Number of groups whose tables are stored together");
  bytesPerInode = lastValue("-i,--bytes-per-inode", "BYTES", "Make one inode for every BYTES bytes of the image");
  inodeSize = lastValue("-I,--inode-size", "BYTES", "Size of each inode");
  hasJournal = flag("-j,--with-journal", "Create a journal");
  journal = values("-J,--journal", "size=MIB", "Create a journal of this size");
  keepsFreeBlocks = flag("-K,--no-discard", "The same as -E nodiscard");
  label = allowingEmpty(lastValue("-L,--label", "LABEL", "Volume label"));
  reserve = lastValue("-m,--reserve", "PERCENT", "Percentage of blocks reserved for root");
  lastMounted = allowingEmpty(lastValue("-M,--last-mounted", "DIR", "Directory to record as the last mount point"));
  dryRun = flag("-n,--dry-run", "Show the geometry, and write nothing");
  inodes = lastValue("-N,--inodes", "COUNT", "Approximate number of inodes; 0 selects the default");
  features = allowingEmpty(
    values("-O,--features", "[^]NAME,...", 'Turn features on or off; "none" turns all of them off'),
  );
  quiet = flag("-q,--quiet", "Print only warnings and errors");
  revision = lastValue("-r,--revision", "NUMBER", "File system revision: 0 or 1");
  type = value("-t,--type", "TYPE", "File system type: ext2, ext3 or ext4", ["ext2", "ext3", "ext4"]);
  uses = value("-T,--usage", "USE,...", "Usage types, such as small, news or largefile");
  uuid = lastValue("-U,--uuid", "UUID", "UUID of the file system, or one of clear, random and time");
  verbose = flag("-v,--verbose", "Also print the layout");

  protected async run(): Promise<void> {
    const [operand, size, extra] = this.operands;
    if (operand === undefined) throw new UsageError("name the image to make");
    if (extra !== undefined) throw new UsageError(`unexpected operand "${extra}"; give only an image and a size`);
    if (countInVariable("MKE2FS_FIRST_META_BG") > 0)
      throw new UsageError("MKE2FS_FIRST_META_BG is not supported; unset it");
    if (this.from !== undefined) delayOptimisation();
    const { image, offset } = this.locate(operand);
    const bytes = ifGiven(size, (text) => parseFsSize(text)(this.exactBlockSize ?? KIB));
    const selection = {
      device: image,
      type: singleValue("the type", this.type, this.format),
      typeInName: this.typeInName,
      uses: this.uses,
      // mke2fs chooses the usage type before it subtracts an offset from the size of the file.
      size: bytes ?? this.availableBytes(image),
      asksForJournal: this.asksForJournal,
      asksForFeatures: this.features.length > 0,
    };
    const configuration = process.env["MKE2FS_CONFIG"] || undefined;
    const profile = profileFor(configuration, selection);
    if (!this.dryRun) requireNoUndo(image, profile);
    const options = this.options(image, offset, bytes, profile);
    const warnings = configuration
      ? profile.misplaced.map((name) => `${configuration}: ${name} has no effect in [defaults]; move it into a type`)
      : [hostWarning(options, (path) => this.options(image, offset, bytes, profileFor(path, selection)))];
    const label = ifGiven(this.label, (text) => this.truncatedLabel(text));
    const summary = await runInterruptibly(buildSteps({ ...options, label }));
    for (const warning of warnings) ifGiven(warning, this.console.warn);
    if (this.quiet) return;
    const backups = summary.backupSuperblocks ?? [];
    this.console.out.lines(builtLines(summary).slice(0, this.verbose ? undefined : -1));
    if (backups.length > 0) this.console.out.line(`  backup superblocks: ${backups.join(", ")}`);
    if (profile.warnsOf2038 && options.inodeSize === SMALL_INODE_BYTES)
      this.console.out.line("  inodes of 128 bytes cannot store times after January 2038");
  }

  private get asksForJournal(): boolean {
    return this.hasJournal || this.journal.length > 0 || this.console.name === "mkfs.ext3";
  }

  private get exactBlockSize(): number | undefined {
    return this.blockSize?.startsWith("-") ? undefined : ifGiven(this.blockSize, (text) => parseFsSize(text)(1));
  }

  /** A block is never smaller than a sector. */
  private blockSizeFor(profile: Profile): number {
    const sector = countInVariable("MKE2FS_DEVICE_SECTSIZE");
    const exact = this.exactBlockSize;
    if (exact !== undefined && exact < sector)
      throw new UsageError(`MKE2FS_DEVICE_SECTSIZE gives sectors of ${sector} bytes; use blocks at least that large`);
    const minimum = ifGiven(this.blockSize, (text) => parseFsSize(text.replace(/^-/, ""))(1)) ?? 0;
    return exact ?? Math.max(profile.blockSize, minimum, sector);
  }

  private featuresFor(profile: Profile, revision: number | undefined, extended: Extended): string[] {
    const features = [
      ...combineFeatures(revision === 0 ? ["none"] : profile.features, this.features.flatMap(splitList)),
      ...(this.asksForJournal ? ["has_journal"] : []),
      ...(extended.foldsCase ? ["casefold"] : []),
    ];
    if (extended.tuning.hasStrictEncoding !== undefined && !enabledBy(features).has("casefold"))
      throw new UsageError("-E encoding_flags needs an encoding; add -O casefold");
    return features;
  }

  private options(path: string, place: number | undefined, size: number | undefined, profile: Profile): BuildOptions {
    const extended = parseExtended([...profile.options, this.keepsFreeBlocks ? "nodiscard" : "", ...this.extended]);
    const { keepsFreeBlocks = !profile.discards } = extended;
    const offset = singleValue("the offset", extended.offset, place);
    const bytes = size ?? this.availableBytes(path, offset);
    const blockSize = this.blockSizeFor(profile);
    const blocks = Math.floor(bytes / blockSize);
    const revision = singleValue("the revision", optionalCount(this.revision, "revision"), extended.revision);
    const growsTo = ifGiven(extended.growsTo, (text) => Math.floor(parseFsSize(text)(blockSize) / blockSize));
    if (growsTo !== undefined && growsTo <= blocks)
      throw new UsageError("-E resize must be larger than the size of the file system");
    const features = this.featuresFor(profile, revision, extended);
    const enabled = enabledBy(features);
    const groupsPerFlex = this.groupsPerFlex ?? (enabled.has("flex_bg") ? profile.groupsPerFlex : undefined);
    return {
      ...this.accessWithoutFormat,
      path,
      offset,
      format: formatName(profile, enabled),
      isImplied: !profile.isTypeNamed,
      size: bytes,
      blocks,
      blockSize,
      from: this.from,
      uuid: ifGiven(this.uuid, parseUuid),
      reserve: ifGiven(this.reserve ?? profile.reserve, parseCPercent),
      features,
      inodeSize: optionalCount(this.inodeSize, "inode size") ?? defaultInodeSize(profile, revision, enabled),
      bytesPerInode:
        ifGiven(this.bytesPerInode, (text) => parseFsSize(text)(1)) ?? Math.max(profile.bytesPerInode, blockSize),
      journalSize: this.journal.length > 0 ? parseJournal(this.journal.join(",")) : undefined,
      // mke2fs asks before it replaces data, but only at a terminal. inodekit refuses where mke2fs would ask.
      force: this.force || !isatty(0) || !isatty(1),
      asMke2fs: {
        root: rootFor(this.from, extended),
        // Copying an attribute would turn ext_attr on.
        dropsAttributes: extended.dropsAttributes || !(enabled.has("ext_attr") || enabled.has("inline_data")),
        dryRun: this.dryRun,
        keeps: keepsFreeBlocks ? "all" : "outside",
        time: fakeTime("E2FSPROGS_FAKE_TIME"),
        tuning: {
          ...profile.tuning,
          ...extended.tuning,
          revision,
          growsTo,
          inodes: optionalCount(this.inodes, "inode count") || undefined,
          blocksPerGroup: optionalCount(this.blocksPerGroup, "count of blocks per group"),
          groupsPerFlex: optionalCount(groupsPerFlex, "count of groups"),
          onError: ifGiven(this.onError ?? profile.onError, parseOnError),
          lastMounted: this.lastMounted,
        },
      },
    };
  }

  /** Returns the size of the file, rounded down to whole pages, minus the offset. */
  private availableBytes(path: string, offset = 0): number {
    const stats = hostStatus(path);
    // The build refuses anything that is not a regular file. Any size will do until it reports that.
    if (path === "-" || (stats && !stats.isFile())) return MIB;
    const size = Number(stats?.size ?? 0);
    if (this.partition !== undefined || size - offset < PAGE_BYTES)
      throw new UsageError(`${path}: give a size, such as 64M`);
    return size - (size % PAGE_BYTES) - offset;
  }

  private truncatedLabel(label: string): string {
    let kept = label;
    while (Buffer.byteLength(kept) > LABEL_BYTES) kept = kept.replace(/.$/su, "");
    if (kept !== label) this.console.warn(`the label is too long, and is cut to "${kept}"`);
    return kept;
  }
}

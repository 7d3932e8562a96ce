import { statSync } from "node:fs";
import { isatty } from "node:tty";
import {
  builtLines,
  flag,
  ifGiven,
  lastValue,
  parseUuid,
  runInterruptibly,
  singleValue,
  Tool,
  UsageError,
  value,
  values,
  optimiseLater,
} from "@inodekit/cli";
import type { BuildOptions } from "@inodekit/core";
import { buildSteps } from "@inodekit/core/internal";
import { parseExtended } from "./extended";
import { fakeTime, parseCNumber, parseCPercent, parseFsSize } from "./habits";
import { profileFor } from "./profile";

const [KIB, MIB] = [2 ** 10, 2 ** 20];
const PAGE_BYTES = 4 * KIB;
const LABEL_BYTES = 16;
const ON_ERROR = ["continue", "remount-ro", "panic"];

function parseJournal(options: string): number {
  const refused = options.split(",").find((option) => !option.startsWith("size="));
  if (refused !== undefined) throw new UsageError(`-J ${refused.split("=")[0]} is not supported; only size= is`);
  return parseCNumber(options.split("=").at(-1)!, "journal size in MiB", 1) * MIB;
}

function parseOnError(text: string): number {
  if (!ON_ERROR.includes(text)) throw new UsageError(`-e takes ${ON_ERROR.join(", ")}, not "${text}"`);
  return ON_ERROR.indexOf(text) + 1;
}

function countIn(text: string | undefined, what: string): number | undefined {
  return ifGiven(text, (given) => parseCNumber(given, what));
}

export class Mke2fs extends Tool {
  static override usage = Tool.Usage({
    description: "Make an ext2, ext3 or ext4 image, from a command line written for mke2fs.",
    details: `
      A bare SIZE counts KiB, or blocks if -b is given. A file that exists keeps its size, and what lies outside the file system.
      The defaults are those of mke2fs 1.47.0 on Debian. A configuration is read only if MKE2FS_CONFIG names it.`,
    examples: [["As Buildroot runs it", "$0 -t ext4 -d root -r 1 -N 0 -m 5 -L rootfs -I 256 -O ^64bit a.img 60M"]],
  });

  readonly synopsis = "[options] IMAGE [SIZE]";
  override readonly usageStatus = 1;
  blockSize = lastValue("-b,--block-size", "BYTES", "1024, 2048 or 4096");
  from = lastValue("-d,--root-directory", "SOURCE", "Fill it from a folder or a tar");
  onError = lastValue("-e,--errors", "BEHAVIOUR", "continue, remount-ro or panic");
  extended = values("-E,--extended", "[OPTION,...]", "Such as root_owner=0:0 or offset=1048576");
  force = flag("-F,--force", "At a terminal too, replace a file that holds data");
  blocksPerGroup = lastValue("-g,--blocks-per-group", "COUNT", "Blocks in a group");
  groupsPerFlex = lastValue("-G,--groups-per-flex", "COUNT", "Groups whose tables lie together");
  bytesPerInode = lastValue("-i,--bytes-per-inode", "BYTES", "Make an inode for each so many bytes");
  inodeSize = lastValue("-I,--inode-size", "BYTES", "Bytes in an inode");
  hasJournal = flag("-j,--with-journal", "Give it a journal");
  journal = values("-J,--journal", "size=MIB", "Give it a journal of this size");
  label = lastValue("-L,--label", "[LABEL]", "Its name");
  reserve = lastValue("-m,--reserve", "PERCENT", "The share of blocks kept for root");
  lastMounted = lastValue("-M,--last-mounted", "[DIR]", "Where it was last mounted");
  dryRun = flag("-n,--dry-run", "Show the geometry, and write nothing");
  inodes = lastValue("-N,--inodes", "COUNT", "About this many inodes; 0 for the default");
  features = values("-O,--features", "[[^]NAME,...]", "Turn features on or off; none clears all");
  quiet = flag("-q,--quiet", "Print nothing but errors");
  revision = lastValue("-r,--revision", "NUMBER", "0 or 1");
  type = value("-t,--type", "TYPE", "ext2, ext3 or ext4");
  uses = value("-T,--usage", "USE,...", "Such as small, news or largefile");
  uuid = lastValue("-U,--uuid", "UUID", "Or clear, random or time");
  verbose = flag("-v,--verbose", "Also print the layout");

  async execute(): Promise<void> {
    const [path, size, extra] = this.operands;
    if (path === undefined) throw new UsageError("name the image to make");
    if (extra !== undefined) throw new UsageError(`"${extra}" is one operand too many`);
    if (this.from !== undefined) optimiseLater();
    const summary = await runInterruptibly(buildSteps(this.options(path, size)));
    const backups = summary.regions.filter(({ name }) => name === "backup superblock").map(({ start }) => start);
    if (this.quiet) return;
    this.console.out.lines(builtLines(summary).slice(0, this.verbose ? undefined : -1));
    if (backups.length > 0) this.console.out.line(`  backup superblocks: ${backups.join(", ")}`);
  }

  private options(path: string, sizeText: string | undefined): BuildOptions {
    const {
      offset: extendedOffset,
      root,
      dropsAttributes,
      keepsFreeBlocks,
      growsTo,
      ...tuning
    } = parseExtended(this.extended);
    const offset = singleValue("the offset", extendedOffset, this.placeAndLock.offset);
    const chosenBlockSize = ifGiven(this.blockSize, (text) => parseFsSize(text)(1));
    const bytesIn = (text: string): number => parseFsSize(text)(chosenBlockSize ?? KIB);
    const bytes = ifGiven(sizeText, bytesIn) ?? this.roomIn(path, offset);
    const type = singleValue("the type", this.type, this.format) ?? /ext\d$/.exec(this.console.name)?.[0];
    const profile = profileFor(type, this.uses, bytes);
    const blockSize = chosenBlockSize ?? profile.blockSize;
    const blocks = Math.floor(bytes / blockSize);
    const revision = singleValue("the revision", countIn(this.revision, "revision"), tuning.revision);
    const largest = ifGiven(growsTo, (text) => Math.floor(parseFsSize(text)(blockSize) / blockSize));
    if (largest !== undefined && largest <= blocks) throw new UsageError("-E resize must be more than the size");
    return {
      ...this.placeAndLock,
      path,
      offset,
      // The features decide which of the three it is.
      format: "ext2",
      isImplied: type === undefined,
      size: bytes,
      blocks,
      blockSize,
      from: this.from,
      label: ifGiven(this.label, (text) => this.shortened(text)),
      uuid: ifGiven(this.uuid, parseUuid),
      reserve: ifGiven(this.reserve ?? profile.reserve, parseCPercent),
      features: [
        ...[...(revision === 0 ? [] : profile.features), ...this.features]
          .flatMap((list) => list.split(/[\s,]/))
          .filter(Boolean),
        ...(this.hasJournal || this.console.name === "mkfs.ext3" ? ["has_journal"] : []),
      ],
      inodeSize: countIn(this.inodeSize, "inode size") ?? (revision === 0 ? undefined : profile.inodeSize),
      bytesPerInode: ifGiven(this.bytesPerInode, (text) => parseFsSize(text)(1)) ?? profile.bytesPerInode,
      journalSize: this.journal.length > 0 ? parseJournal(this.journal.join(",")) : undefined,
      // mke2fs asks before it replaces anything, but only where somebody could answer.
      force: this.force || !isatty(0) || !isatty(1),
      asMke2fs: {
        root,
        dropsAttributes,
        dryRun: this.dryRun,
        keeps: keepsFreeBlocks ? "all" : "outside",
        time: fakeTime("E2FSPROGS_FAKE_TIME"),
        tuning: {
          ...tuning,
          revision,
          growsTo: largest,
          inodes: countIn(this.inodes, "inode count") || undefined,
          blocksPerGroup: countIn(this.blocksPerGroup, "count of blocks per group"),
          groupsPerFlex: countIn(this.groupsPerFlex ?? profile.groupsPerFlex, "count of groups"),
          onError: ifGiven(this.onError ?? profile.onError, parseOnError),
          lastMounted: this.lastMounted,
        },
      },
    };
  }

  /** In whole pages. */
  private roomIn(path: string, offset = 0): number {
    const stats = statSync(path, { throwIfNoEntry: false });
    // What is no regular file is refused for that.
    if (path === "-" || (stats && !stats.isFile())) return MIB;
    if (this.partition !== undefined || !stats || stats.size - offset < PAGE_BYTES)
      throw new UsageError(`${path}: give a size, such as 64M`);
    return stats.size - (stats.size % PAGE_BYTES) - offset;
  }

  private shortened(label: string): string {
    let kept = label;
    while (Buffer.byteLength(kept) > LABEL_BYTES) kept = kept.replace(/.$/su, "");
    if (kept !== label) this.console.warn(`the label is too long, and is cut to "${kept}"`);
    return kept;
  }
}

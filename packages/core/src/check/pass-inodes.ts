import { spansOf } from "../base/bitset";
import { damage } from "../base/errors";
import { counted, listed } from "../base/quantities";
import { describeSpans, encloses, endOf, RunSet, type Span, spanText } from "../base/run-set";
import { type ClaimListener, ClaimWalker } from "../parts/mapping/claims";
import type { MappingBlock, Purpose, Run } from "../seam/file-system";
import { hasContent, type Inode, type InodeType } from "../seam/inode";
import { countedMappingBlocks } from "../seam/conventions";
import type { FindingCode, Remedy } from "../seam/problem";
import { type Site, sizesOf } from "../seam/site";
import { largestSymlinkSize } from "../volume/file-data";
import type { Rules } from "../volume/rules";
import { INODES_BETWEEN_TICKS, type Survey } from "./survey";

function claim({ usage, shared }: Survey, start: number, count: number): void {
  const end = start + count;
  if (usage.blocks.find(true, start, end) < end) {
    for (const span of spansOf(usage.blocks, true, start, end)) shared.add(span.start, span.count);
  }
  usage.blocks.fill(start, count, true);
}

/** Claims one inode's blocks and counts them. It is used again for each inode. */
class Tally implements ClaimListener {
  dataBlocks = 0;
  mappingBlocks = 0;
  /** One past the last file block that holds data. */
  end = 0;
  /** Of all inodes so far: the data that files may share with each other, though with nothing else. */
  readonly shareable: Span[] = [];

  private inode: Inode | undefined;

  constructor(private readonly survey: Survey) {}

  start(inode: Inode): void {
    this.inode = inode;
    this.dataBlocks = this.mappingBlocks = this.end = 0;
  }

  data(run: Run): void {
    if (this.survey.fs.conventions.sharesDataBlocks && this.inode?.type === "file") this.shareable.push(run);
    else claim(this.survey, run.start, run.count);
    this.dataBlocks += run.count;
    this.checkPool(run, this.inode?.type === "directory" ? "directory" : "data");
    if (!run.unwritten) this.end = Math.max(this.end, run.logical + run.count);
  }

  mapping({ block, depth }: MappingBlock): void {
    claim(this.survey, block, 1);
    this.mappingBlocks++;
    this.checkPool({ start: block, count: 1 }, depth);
  }

  attributes(block: number): void {
    claim(this.survey, block, 1);
  }

  private checkPool(span: Span, purpose: Purpose): void {
    const pool = this.survey.fs.blocks.poolFor?.(purpose);
    if (!pool || encloses(pool, span) || this.inode?.type === "unknown") return;
    const message = `uses ${describeSpans("block", [span])}, outside the ${pool.name} (${spanText(pool)})`;
    this.survey.log.report({
      code: "block-outside-pool",
      inode: this.inode?.number,
      message,
      blocks: [span],
      site: { expected: { least: pool.start, most: endOf(pool) - 1 } },
      remedy: "mapping",
    });
  }
}

/** One past the last file block in which a file of this size may hold data. */
export function blocksAllowed({ conventions, blockSize }: Rules, size: number): number {
  return conventions.sizes.blocksAllowed(size, blockSize);
}

/** The largest size that this inode's kind of mapping can have. */
export function largestSize({ fs, rules }: Survey, inode: Inode): number {
  return Math.min(rules.limits.maxFileSize, (fs.content(inode).maxBlocks ?? Infinity) * rules.blockSize);
}

function sizeFault(survey: Survey, inode: Inode, tally: Tally): string | undefined {
  const { limits, blockSize } = survey.rules;
  const { size, type } = inode;
  // A directory's size is its own affair, as formats differ on what it means.
  if (type === "directory" || !hasContent(type)) return undefined;
  const needed = Math.ceil(size / blockSize);
  if (needed > tally.end && size > largestSize(survey, inode))
    return `has size ${size}, but the format allows ${largestSize(survey, inode)}`;
  if (tally.end > blocksAllowed(survey.rules, size) && !survey.fs.content(inode).extendsPastSize)
    return `has size ${size}, which needs ${counted(needed, "block")}, but holds data in ${tally.end}`;
  if (!limits.holes && tally.dataBlocks < needed) {
    return `has size ${size}, which needs ${counted(needed, "block")}, but holds ${tally.dataBlocks}`;
  }
  return undefined;
}

function symlinkFault({ fs, disk }: Survey, inode: Inode): string | undefined {
  if (inode.size === 0 || inode.size > largestSymlinkSize(fs))
    return `is a symlink with the impossible size ${inode.size}`;
  const target = Buffer.alloc(inode.size + disk.blockSize);
  const content = fs.content(inode);
  content.inline?.copy(target);
  for (const run of content.runs(0, Math.ceil(inode.size / disk.blockSize))) {
    const offset = run.logical * disk.blockSize;
    disk.read(target.subarray(offset, offset + run.count * disk.blockSize), run.start * disk.blockSize);
  }
  const decoded = fs.conventions.symlinks.decode(target.subarray(0, inode.size));
  if (!decoded) return `is a symlink whose target ends before its size of ${inode.size}`;
  return decoded.length > 0 ? undefined : "is a symlink with no target";
}

/** Pass 1. Needs nothing. Yields each inode's type and link count, the blocks in use, and those claimed twice. */
export function surveyInodes(survey: Survey): void {
  const { fs, log } = survey;
  for (const region of fs.checking?.regionSpans?.() ?? fs.regions()) claim(survey, region.start, region.count);
  if (!survey.shared.isEmpty)
    throw damage(`the file system's own regions overlap, in ${describeSpans("block", survey.shared.spans())}`);
  const walker = new ClaimWalker(fs);
  const tally = new Tally(survey);
  const report = (code: FindingCode, inode: Inode, remedy: Remedy, message: string | undefined, site?: Site): void => {
    if (message) log.report({ code, inode: inode.number, message, site, remedy });
  };

  const note = (number: number, type: InodeType, links: number): void => {
    survey.noteInUse(number, type);
    survey.storedLinks[number] = links;
    if (number % INODES_BETWEEN_TICKS === 0) survey.noteProgress(number);
  };
  const check = (inode: Inode): void => {
    const isValid = inode.type === "directory" || (inode.type !== "unknown" && fs.limits.types.includes(inode.type));
    note(inode.number, isValid ? inode.type : "unknown", inode.links);
    if (inode.system) survey.system.add(inode.number);
    if (!isValid && inode.number !== fs.root) {
      report("inode-invalid", inode, "inode", "has a type that the format does not have", {
        field: "type",
        expected: listed(fs.limits.types, "or"),
      });
    }
    if (isValid) fs.checking?.checkInode?.(inode);
    else inode.type = "unknown";

    const faultsBefore = log.faults.length;
    tally.start(inode);
    report("inode-invalid", inode, "mapping", walker.walk(inode, tally));
    // Sizes and counts are bound to be off when a pointer is bad, and would only echo it.
    if (log.faults.length > faultsBefore || inode.system || !isValid) return;
    const wrongSize = sizeFault(survey, inode, tally);
    if (wrongSize)
      report("size-mismatch", inode, "size", wrongSize, {
        field: "size",
        expected: sizesOf(tally.end, survey.rules.blockSize),
      });
    else if (
      fs.conventions.sizes.warnsOfSpareBlock &&
      inode.type === "file" &&
      (tally.end - 1) * survey.rules.blockSize >= inode.size
    ) {
      const message = `has size ${inode.size}, and holds a block past it`;
      log.report({ code: "size-mismatch", inode: inode.number, message, site: { field: "size" }, warning: true });
    }
    if (inode.type === "symlink" && !inode.encrypted)
      report("inode-invalid", inode, "size", symlinkFault(survey, inode), {
        field: "size",
        expected: "the length of its target",
      });
    const held = tally.dataBlocks + countedMappingBlocks(fs.conventions, tally.mappingBlocks);
    const isDataCount = fs.conventions.blockCounts.acceptsDataOnly && inode.blocks === tally.dataBlocks;
    if (fs.limits.countsBlocks && inode.blocks !== held && !isDataCount) {
      report("count-wrong", inode, "size", `records ${counted(inode.blocks, "block")}, but holds ${held}`, {
        field: "blocks",
        found: inode.blocks,
        expected: held,
      });
    }
  };
  const passes = (inode: Inode): boolean => {
    const before = log.reportCount;
    check(inode);
    return log.reportCount === before;
  };
  if (survey.sifter) survey.sifter.scan({ inode: note, claim: (start, count) => claim(survey, start, count) }, passes);
  else fs.inodes.scan(check);
  const shareable = RunSet.of(tally.shareable);
  for (const { start, count } of shareable.spans()) claim(survey, start, count);
}

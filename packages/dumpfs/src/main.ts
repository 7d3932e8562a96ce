import {
  flag,
  ifGiven,
  mainOf,
  parseCount,
  parseImageOrRoot,
  parseSize,
  partitionLines,
  Tool,
  UsageError,
  value,
} from "@inodekit/cli";
import {
  about,
  AmbiguousDiskError,
  concerning,
  counted,
  damage,
  DAMAGE_ADVICE,
  decode,
  diffImages,
  find,
  hostPath,
  type HostPath,
  type ImagePath,
  imagePath,
  Inspector,
  isCutOff,
  OutputGate,
  qualified,
  ROOT_PATH,
  type Side,
  Volume,
} from "@inodekit/core";
import { diffLines } from "./diff-view";
import { HTML_FILE, htmlReport } from "./html-report";
import { bitmaps, blockMap, inodeList, oneBlock, oneByte, oneInode, overview, type View } from "./views";

/** As with diff and cmp. */
const DIFF_STATUS = { same: 0, different: 1, trouble: 2 };

class Dumpfs extends Tool {
  static override usage = Tool.Usage({
    description: "Show the structures of an image: by default its superblock, regions and usage.",
    details: `
      A damaged image is shown as far as it can be read, with a note on stderr. Views can be combined.
      --diff exits with 0 if the images are the same, 1 if not, and 2 on trouble.`,
    examples: [
      ["The superblock, regions and usage", "$0 disk.img"],
      ["A file's inode and pointer tree", "$0 --inode /docs/a.txt disk.img"],
      ["Who owns block 48, and its bytes field by field", "$0 --block 48 disk.img"],
      ["What a command wrote", "$0 --diff before.img after.img"],
      ["A page to explore", "$0 --html report.html disk.img"],
    ],
  });

  readonly synopsis = "[options] IMAGE | --diff OLD NEW";
  inodes = flag("--inodes", "List the inodes in use");
  inode = value("--inode", "N|PATH", "Show one inode's fields and pointer tree, or a directory's slots");
  bitmap = flag("--bitmap", "Show which blocks and inodes are marked used");
  block = value("--block", "N", "Show one block's owner, fields and bytes");
  at = value("--at", "OFFSET", "Name the field at a byte; 0x starts hexadecimal");
  map = flag("--map", "Draw the block map, with fragmentation figures");
  diff = flag("--diff", "Say what changed between two images");
  html = value("--html", "FILE", "Write one page with the map, the tree and the checker's findings");
  json = flag("--json", "Print JSON");

  async execute(): Promise<number> {
    if (this.diff) return this.compare();
    const [operand, ...extra] = this.operands;
    if (operand === undefined || extra.length > 0) throw new UsageError("name one image");
    const { image, path } = parseImageOrRoot(operand);
    const page = ifGiven(this.html, (file) => this.admit(new OutputGate([image]), hostPath(file), HTML_FILE));
    const inspector = this.open(image);
    if (!inspector) return 0;
    try {
      const { volume } = inspector;
      const views = volume ? concerning(inspector.label, () => this.chosenViews(inspector, volume, path)) : [];
      if (page)
        await this.writeReport(
          page,
          concerning(inspector.label, () => htmlReport(inspector)),
        );
      if (views.length > 0 || !page || this.json)
        this.print(inspector, views.length > 0 ? views : [overview(inspector)]);
      this.tellProblems(inspector);
      return volume && !isCutOff(volume.fs, volume.disk) ? 0 : this.failureStatus;
    } finally {
      inspector.close();
    }
  }

  private get wantsView(): boolean {
    return this.inodes || this.bitmap || this.map || (this.inode ?? this.block ?? this.at ?? this.html) !== undefined;
  }

  /** For a disk on which no one file system is meant, its table is the overview. */
  private open(image: HostPath): Inspector | undefined {
    try {
      return Inspector.open(image, this.access);
    } catch (error) {
      if (!(error instanceof AmbiguousDiskError) || this.wantsView) throw error;
      if (this.json) this.console.out.json({ image: decode(image), format: null, partitionTable: error.layout });
      else
        this.console.out.lines([
          `${decode(image)}: a partitioned disk; see inside one with --partition`,
          "",
          ...partitionLines(error.layout),
        ]);
      return undefined;
    }
  }

  private chosenViews(inspector: Inspector, volume: Volume, path: ImagePath): View[] {
    const number = this.inodeNumber(volume, path);
    const offsetIn = (text: string): number => (/^0x/i.test(text) ? parseCount : parseSize)(text, "offset");
    const views = [
      this.inodes && inodeList(inspector, volume),
      number !== undefined && oneInode(inspector, volume, number),
      this.bitmap && bitmaps(inspector, volume),
      this.block !== undefined && oneBlock(inspector, volume, parseCount(this.block, "block number")),
      this.at !== undefined && oneByte(inspector, volume, offsetIn(this.at)),
      this.map && blockMap(inspector, volume, this.console.out),
    ];
    return views.filter((view) => view !== false);
  }

  /** `IMAGE:/path` is another way to write `--inode /path IMAGE`. */
  private inodeNumber(volume: Volume, operandPath: ImagePath): number | undefined {
    if (this.inode !== undefined && /^\d+$/.test(this.inode)) return parseCount(this.inode, "inode number");
    const path = ifGiven(this.inode, imagePath) ?? (operandPath === ROOT_PATH ? undefined : operandPath);
    return path && concerning(qualified(volume, path), () => find(volume, path, false).inode.number);
  }

  private compare(): number {
    if (this.operands.length !== 2 || this.wantsView)
      throw new UsageError("--diff takes two images, and no other view");
    const opened: Inspector[] = [];
    try {
      const [old, now] = this.operands.map((operand): Side => {
        const inspector = Inspector.open(parseImageOrRoot(operand).image, { ...this.access, isShared: true });
        opened.push(inspector);
        if (!inspector.volume) throw about(inspector.label, damage(inspector.problems.at(-1) ?? "cannot be read"));
        return { inspector, volume: inspector.volume };
      });
      const diff = diffImages(old!, now!);
      if (this.json) this.console.out.json({ old: old!.inspector.label, new: now!.inspector.label, ...diff });
      else this.console.out.lines(diffLines(diff));
      for (const inspector of opened) this.tellProblems(inspector);
      return diff.same ? DIFF_STATUS.same : DIFF_STATUS.different;
    } catch (error) {
      this.console.complain(error);
      return DIFF_STATUS.trouble;
    } finally {
      for (const inspector of opened) inspector.close();
    }
  }

  private print({ label, format, problems }: Inspector, views: View[]): void {
    const { out } = this.console;
    if (this.json)
      return out.json(
        Object.assign({ image: label, format: format.name }, ...views.map((view) => view.json), { problems }),
      );
    views.forEach((view, index) => {
      if (index > 0) out.line();
      if (view.isTrusted) out.trusted(`${view.lines().join("\n")}\n`);
      else out.lines(view.lines());
    });
  }

  private tellProblems({ label, problems }: Inspector): void {
    const more = problems.length > 1 ? `, and ${counted(problems.length - 1, "more problem")}` : "";
    if (problems.length > 0) this.console.warn(`${label}: ${problems[0]}${more}${DAMAGE_ADVICE}`);
  }
}

export const main = mainOf("dumpfs", Dumpfs);

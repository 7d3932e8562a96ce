import { bitmapLines, flag, ifGiven, inodeLines, inodeListLines, mainOf, overviewLines, parseCount, parseImageOrRoot, partitionLines, Tool, UsageError, value } from "@inodekit/cli";
import { AmbiguousDiskError, concerning, counted, decode, find, type HostPath, imagePath, type ImagePath, Inspector, isCutOff, listInodes, qualified, ROOT_PATH, valuesOf, viewBitmaps, viewBlock, viewInode, type Volume } from "@inodekit/core";
import { blockLines } from "./block-view";

/** One view of an image, in both of its forms. */
interface Section {
  readonly json: Record<string, unknown>;
  lines(): string[];
}

class Dumpfs extends Tool {
  static override usage = Tool.Usage({
    description: "Show the structures of an image: by default its superblock, regions and usage.",
    details: "A damaged image is shown as far as it can be read, with a note on stderr. Views can be combined.",
    examples: [
      ["The superblock, regions and usage", "$0 disk.img"],
      ["A file's inode and pointer tree", "$0 --inode /docs/a.txt disk.img"],
      ["Who owns block 48, and its bytes field by field", "$0 --block 48 disk.img"],
    ],
  });

  readonly synopsis = "[options] IMAGE";
  inodes = flag("--inodes", "List the inodes in use");
  inode = value("--inode", "N|PATH", "Show one inode's fields and pointer tree, or a directory's slots");
  bitmap = flag("--bitmap", "Show which blocks and inodes are marked used");
  block = value("--block", "N", "Show one block's owner, fields and bytes");
  json = flag("--json", "Print JSON");

  async execute(): Promise<number> {
    const [operand, ...extra] = this.operands;
    if (operand === undefined || extra.length > 0) throw new UsageError("name one image");
    const { image, path } = parseImageOrRoot(operand);
    const inspector = this.open(image);
 if (!inspector) return 0;
    try {
      const sections = concerning(inspector.label, () => this.sections(inspector, path));
      this.print(inspector, sections);
      const { volume } = inspector;
      return volume && !isCutOff(volume.fs, volume.disk) ? 0 : this.failureStatus;
    } finally {
      inspector.close();
    }
  }

  /** For a disk on which no one file system is meant, its table is the overview. */
  private open(image: HostPath): Inspector | undefined {
    try {
      return Inspector.open(image, this.access);
    } catch (error) {
      const wantsMore = this.inodes || this.bitmap || (this.inode ?? this.block) !== undefined;
      if (!(error instanceof AmbiguousDiskError) || wantsMore) throw error;
      if (this.json) this.console.out.json({ image: decode(image), format: null, partitionTable: error.layout });
      else this.console.out.lines([`${decode(image)}: a partitioned disk; see inside one with --partition`, "", ...partitionLines(error.layout)]);
      return undefined;
    }
  }

private sections(inspector: Inspector, path: ImagePath): Section[] {
    const { volume } = inspector;
    const sections = volume ? this.chosenSections(inspector, volume, path) : [];
    if (sections.length > 0) return sections;
    const overview = inspector.overview();
    const json = { ...overview.summary, partitionTable: overview.layout, regions: overview.regions, superblock: valuesOf(overview.superblock) };
    return [{ json, lines: () => overviewLines(overview) }];
  }

  private chosenSections(inspector: Inspector, volume: Volume, path: ImagePath): Section[] {
    const sections: Section[] = [];
    if (this.inodes) {
      const inodes = listInodes(inspector, volume);
      sections.push({ json: { inodes }, lines: () => inodeListLines(inodes) });
    }
    const number = this.inodeNumber(volume, path);
    if (number !== undefined) {
      const view = viewInode(inspector, volume, number);
      const slots = view.slots.map((slot) => ({ ...slot, fields: valuesOf(slot.fields) }));
      sections.push({
        json: { inode: { ...view, fields: valuesOf(view.fields), slots } },
        lines: () => inodeLines(view),
      });
    }
    if (this.bitmap) {
      const bitmap = viewBitmaps(inspector, volume);
      const lines = (): string[] => [
        ...bitmapLines("Block bitmap", bitmap.blocks),
        "",
        ...bitmapLines("Inode bitmap", bitmap.inodes),
      ];
      sections.push({ json: { bitmap }, lines });
    }
    const block = ifGiven(this.block, (text) => viewBlock(inspector, volume, parseCount(text, "block number")));
    if (block)
      sections.push({
        json: { block: { ...block, bytes: block.bytes.toString("hex") } },
        lines: () => blockLines(block),
      });
    return sections;
  }

  /** `IMAGE:/path` is another way to write `--inode /path IMAGE`. */
  private inodeNumber(volume: Volume, operandPath: ImagePath): number | undefined {
    if (this.inode !== undefined && /^\d+$/.test(this.inode)) return parseCount(this.inode, "inode number");
    const path = ifGiven(this.inode, imagePath) ?? (operandPath === ROOT_PATH ? undefined : operandPath);
    return path && concerning(qualified(volume, path), () => find(volume, path, false).inode.number);
  }

  private print(inspector: Inspector, sections: Section[]): void {
    const { out, warn } = this.console;
    const { label, format, problems } = inspector;
    if (this.json)
      out.json(
        Object.assign({ image: label, format: format.name }, ...sections.map((section) => section.json), { problems }),
      );
    else out.lines(sections.flatMap((section, index) => (index > 0 ? [""] : []).concat(section.lines())));
    if (problems.length === 0) return;
    const more = problems.length > 1 ? `, and ${counted(problems.length - 1, "more problem")}` : "";
    warn(`${label}: ${problems[0]}${more}; the image is damaged, run fsck on it`);
  }
}

export const main = mainOf("dumpfs", Dumpfs);

import { flag, ifGiven, ProgressBar, runInterruptibly, UsageError } from "@inodekit/cli";
import { resizeSteps } from "@inodekit/core/internal";
import { DropIn } from "./drop-in";
import { fakeTime, parseFsSize } from "./numbers";

export class Resize2fs extends DropIn {
  static override usage = DropIn.Usage({
    description: "Resize an ext2, ext3 or ext4 image, from a command line written for resize2fs.",
    details: "A SIZE without a unit is in blocks. Without a SIZE, the file system is resized to fill the file.",
    examples: [
      ["Grow to a size", "$0 a.img 2G"],
      ["Shrink as far as possible", "$0 -M a.img"],
    ],
  });

  readonly program = "resize2fs";
  override readonly printsVersionWithUsage = true;
  readonly synopsis = "[-fp] [-M|-P] IMAGE[?offset=BYTES] [SIZE]";
  override readonly usageStatus = 1;
  force = flag("-f,--force", "With ?offset and a size, allow overwriting data after the file system");
  progress = flag("-p,--progress", "Show progress");
  minimum = flag("-M,--minimum", "Shrink to the smallest possible size");
  printsMinimum = flag("-P,--print-minimum", "Print the smallest possible size, and change nothing");

  protected async run(): Promise<void> {
    const [operand, sizeText, extra] = this.operands;
    if (operand === undefined || extra !== undefined)
      throw new UsageError("name one image, optionally followed by a size");
    if (this.minimum && sizeText !== undefined) throw new UsageError("give a size or -M, not both");
    if (this.printsMinimum && sizeText !== undefined)
      this.console.warn(`-P changes nothing, so the size ${sizeText} has no effect`);
    const bytes = ifGiven(sizeText, parseFsSize);
    const size =
      this.minimum || this.printsMinimum ? "fit" : bytes ? (_: number, blockSize: number) => bytes(blockSize) : "fill";
    const { image, offset } = this.locate(operand);
    const access = { ...this.access, offset, format: this.format ?? "ext4", isImplied: true };
    const bar = new ProgressBar(this.console.err);
    const steps = resizeSteps(image, size, {
      ...access,
      time: fakeTime("E2FSPROGS_FAKE_TIME"),
      // An offset says where a file system starts, but only a partition table says how much of the file it may take.
      growsOverZerosOnly: image !== operand && !(this.force && bytes),
      dryRun: this.printsMinimum,
      onProgress: this.progress ? bar.onProgress : undefined,
    });
    const { blocks, blockSize } = await runInterruptibly(steps, () => bar.stop()).finally(() => bar.stop());
    // Scripts read these two lines.
    this.console.out.line(
      this.printsMinimum
        ? `Estimated minimum size of the filesystem: ${blocks}`
        : `The filesystem on ${image} is now ${blocks} (${blockSize / 1024}k) blocks long.`,
    );
  }
}

import { flag, ifGiven, ProgressBar, runInterruptibly, UsageError } from "@inodekit/cli";
import { resizeSteps } from "@inodekit/core/internal";
import { DropIn } from "./drop-in";
import { fakeTime, parseFsSize } from "./habits";

export class Resize2fs extends DropIn {
  static override usage = DropIn.Usage({
    description: "Resize an ext2, ext3 or ext4 image, from a command line written for resize2fs.",
    details: "A bare SIZE counts blocks. With no size, it takes all of the file.",
    examples: [
      ["Grow to a size", "$0 a.img 2G"],
      ["Shrink as far as can be", "$0 -M a.img"],
    ],
  });

  readonly program = "resize2fs";
  override readonly printsVersionWithUsage = true;
  readonly synopsis = "[-fp] [-M|-P] IMAGE[?offset=BYTES] [SIZE]";
  override readonly usageStatus = 1;
  force = flag("-f,--force", "With ?offset and a size, grow over data that follows the file system");
  progress = flag("-p,--progress", "Show progress");
  least = flag("-M,--minimum", "Take the least size that works");
  printsLeast = flag("-P,--print-minimum", "Print that size, and change nothing");

  protected async run(): Promise<void> {
    const [operand, sizeText, extra] = this.operands;
    if (operand === undefined || extra !== undefined) throw new UsageError("name one image, and perhaps a size");
    if (this.least && sizeText !== undefined) throw new UsageError("give a size or -M, not both");
    if (this.printsLeast && sizeText !== undefined)
      this.console.warn(`-P changes nothing, so the size ${sizeText} has no effect`);
    const bytes = ifGiven(sizeText, parseFsSize);
    const size =
      this.least || this.printsLeast ? "fit" : bytes ? (_: number, blockSize: number) => bytes(blockSize) : "fill";
    const { image, offset } = this.locate(operand);
    const access = { ...this.access, offset, format: this.format ?? "ext4", isImplied: true };
    const bar = new ProgressBar(this.console.err);
    const steps = resizeSteps(image, size, {
      ...access,
      time: fakeTime("E2FSPROGS_FAKE_TIME"),
      // An offset says where a file system starts, but only a partition table says how much of the file it may take.
      growsOverZerosOnly: image !== operand && !(this.force && bytes),
      dryRun: this.printsLeast,
      onProgress: this.progress ? bar.onProgress : undefined,
    });
    const { blocks, blockSize } = await runInterruptibly(steps, () => bar.stop()).finally(() => bar.stop());
    // Scripts read these two lines.
    this.console.out.line(
      this.printsLeast
        ? `Estimated minimum size of the filesystem: ${blocks}`
        : `The filesystem on ${image} is now ${blocks} (${blockSize / 1024}k) blocks long.`,
    );
  }
}

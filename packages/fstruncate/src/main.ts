import { flag, ifGiven, lastValue, programOf, parseNewSize, runInterruptibly, Tool, UsageError } from "@inodekit/cli";
import { splitOperand, truncateSteps } from "@inodekit/core/internal";

class Fstruncate extends Tool {
  static override usage = Tool.Usage({
    description: "Shrink or grow files in an image. The added part of a file reads as zeros.",
    details: `
      SIZE may start with a sign: + grows by SIZE, - shrinks by SIZE, < means at most SIZE, > means at least SIZE, /
      rounds down to a multiple of SIZE, and % rounds up to a multiple. If any file cannot be resized, no file is changed.`,
    examples: [
      ["Empty a file", "$0 -s 0 disk.img:/log.txt"],
      ["Remove the last 100 bytes", "$0 -s -100 disk.img:/data.bin"],
      ["Pad files to a multiple of 1 KiB", "$0 -s %1K 'disk.img:/*.bin'"],
    ],
  });

  readonly synopsis = "[-co] [-s [+-<>/%]SIZE] [-r FILE] IMAGE:/path...";
  size = lastValue("-s,--size", "SIZE", "Set or adjust the size");
  reference = lastValue(
    "-r,--reference",
    "FILE",
    "Start from the size of this file, which is a host path or IMAGE:/path",
  );
  inBlocks = flag("-o,--io-blocks", "Count SIZE in the image's blocks instead of bytes");
  noCreate = flag("-c,--no-create", "Skip files that do not exist instead of creating them");

  async execute(): Promise<void> {
    const { size, reference, inBlocks } = this;
    if (size === undefined && (reference === undefined || inBlocks)) throw new UsageError("give the new size with -s");
    if (size !== undefined && reference !== undefined && !/^\s*[-+<>/%]/.test(size))
      throw new UsageError("with -r, a size must start with one of + - < > / %");
    const adjust = parseNewSize(size ?? "+0");
    if (this.operands.length === 0) throw new UsageError("name a file, as IMAGE:/path");
    const files = this.operands.map((operand) => {
      const file = splitOperand(operand);
      if (!file) throw new UsageError(`"${operand}" is not a file in an image; write IMAGE:/path`);
      return { ...file, wildcards: true };
    });
    const referenceFile = ifGiven(reference, (operand) => splitOperand(operand) ?? operand);
    if (referenceFile === "-") throw new UsageError("- is a pipe, and has no size to start from; name a regular file");
    const newSize = (old: number, blockSize: number): number => adjust(old, inBlocks ? blockSize : 1);
    await runInterruptibly(
      truncateSteps(files, newSize, { ...this.access, noCreate: this.noCreate, reference: referenceFile }),
    );
  }
}

export const { main, describe } = programOf("fstruncate", Fstruncate);

import {
  flag,
  mainOf,
  OpenImages,
  parseImageOperand,
  parseNewSize,
  runInterruptibly,
  Tool,
  UsageError,
  value,
} from "@inodekit/cli";
import {
  concerning,
  expandWildcards,
  type ImagePath,
  qualified,
  type Steps,
  truncatePath,
  type Volume,
} from "@inodekit/core";

class Fstruncate extends Tool {
  static override usage = Tool.Usage({
    description: "Shrink or grow files in an image. Grown space reads as zeros.",
    details: `
      SIZE may start with + to grow by, - to shrink by, < for at most, > for at least, / to round down to a multiple,
      or % to round up to one. If any file fails, none is changed.`,
    examples: [
      ["Empty a file", "$0 -s 0 disk.img:/log.txt"],
      ["Drop the last 100 bytes", "$0 -s -100 disk.img:/data.bin"],
      ["Pad files to whole kibibytes", "$0 -s %1K 'disk.img:/*.bin'"],
    ],
  });

  readonly synopsis = "[-c] -s [+-<>/%]SIZE IMAGE:/path...";
  size = value("-s,--size", "SIZE", "The new size, or how to change it");
  noCreate = flag("-c,--no-create", "Pass over files that do not exist, instead of making them");

  async execute(): Promise<void> {
    if (this.size === undefined) throw new UsageError("give the new size with -s");
    const newSize = parseNewSize(this.size);
    if (this.operands.length === 0) throw new UsageError("name a file, as IMAGE:/path");
    const operands = this.operands.map((operand) => {
      const parsed = parseImageOperand(operand);
      if (!parsed) throw new UsageError(`"${operand}" is not a file in an image; write IMAGE:/path`);
      return parsed;
    });
    const images = new OpenImages(this.access);
    try {
      images.openAllWritable(operands.map(({ image }) => image));
      const files = operands.map(({ image, path }) => ({ volume: images.open(image, { writable: true }), path }));
      await runInterruptibly(this.truncateAll(images.all, files, newSize), () => images.close());
    } finally {
      images.close();
    }
  }

  /** Opens a transaction on each image before changing any, so that one failure leaves all as they were. */
  private *truncateAll(
    volumes: Volume[],
    files: { volume: Volume; path: ImagePath }[],
    newSize: (size: number) => number,
  ): Steps {
    const [first, ...others] = volumes;
    if (first) return yield* first.transactSteps(() => this.truncateAll(others, files, newSize));
    for (const { volume, path: pattern } of files) {
      for (const path of concerning(qualified(volume, pattern), () => expandWildcards(volume, pattern))) {
        concerning(qualified(volume, path), () => truncatePath(volume, path, newSize, !this.noCreate));
        yield;
      }
    }
  }
}

export const main = mainOf("fstruncate", Fstruncate);

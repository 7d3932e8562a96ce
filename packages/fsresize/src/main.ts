import {
  builtLines,
  flag,
  programOf,
  parseNewSize,
  ProgressBar,
  runInterruptibly,
  Tool,
  UsageError,
} from "@inodekit/cli";
import type { ImageSize } from "@inodekit/core";
import { resizeSteps } from "@inodekit/core/internal";

class Fsresize extends Tool {
  static override usage = Tool.Usage({
    description: "Make an image larger or smaller, and keep all of its files.",
    details: `
      SIZE may start with a sign: + grows by SIZE, - shrinks by SIZE, < means at most SIZE, > means at least SIZE, /
      rounds down to a multiple of SIZE, and % rounds up to a multiple. Write -- before a size that starts with -.

      An ext file system is resized in place, and data is moved only where necessary. Other formats are rebuilt, so
      their inodes get new numbers. If the command fails, the image is left unchanged.`,
    examples: [
      ["Grow to 2 GiB", "$0 disk.img 2G"],
      ["Grow by 100 MiB", "$0 disk.img +100M"],
      ["Shrink as far as the files allow", "$0 disk.img --fit"],
      ["Shrink further, with fewer inodes and a smaller journal", "$0 disk.img --fit --rebuild"],
      ["Fill a partition that was enlarged", "$0 --partition 2 card.img --fill"],
    ],
  });

  readonly synopsis = "[options] IMAGE SIZE|+SIZE|--fit|--fill";
  fit = flag("--fit", "Shrink to the smallest possible size");
  rebuild = flag("--rebuild", "Rebuild the file system instead of resizing it in place; without a size, implies --fit");
  fill = flag("--fill", "Grow to fill the whole file or partition");
  quiet = flag("-q,--quiet", "Print only warnings and errors");
  json = flag("--json", "Print the new size and layout as JSON");

  async execute(): Promise<void> {
    const [image, ...texts] = this.operands;
    if (image === undefined) throw new UsageError("name the image to resize");
    const sizes: ImageSize[] = [
      ...texts.map(parseNewSize).map((adjust) => (old: number) => adjust(old)),
      ...(["fit", "fill"] as const).filter((name) => this[name]),
    ];
    if (sizes.length === 0 && this.rebuild) sizes.push("fit");
    if (sizes.length !== 1) throw new UsageError("give exactly one of a size, --fit and --fill");
    const bar = new ProgressBar(this.console.err);
    const steps = resizeSteps(image, sizes[0]!, {
      ...this.access,
      rebuild: this.rebuild,
      onProgress: this.quiet ? undefined : bar.onProgress,
    });
    const summary = await runInterruptibly(steps, () => bar.stop()).finally(() => bar.stop());
    if (this.json) this.console.out.json(summary);
    else if (!this.quiet) this.console.out.lines(builtLines(summary));
  }
}

export const { main, describe } = programOf("fsresize", Fsresize);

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
    description: "Make an image larger or smaller, and keep all that it holds.",
    details: `
      SIZE may start with + to grow by, < for at most, > for at least, or % to round up to a multiple.
      ext is resized in place, and only what is in the way moves. Other formats are rebuilt, so their inodes get new numbers.
      A failure leaves what was there.`,
    examples: [
      ["Grow to a size", "$0 disk.img 2G"],
      ["Add room", "$0 disk.img +100M"],
      ["As small as its content allows", "$0 disk.img --fit"],
      ["Smaller still, with fewer inodes and a shorter journal", "$0 disk.img --fit --rebuild"],
      ["Take up a partition that was enlarged", "$0 --partition 2 card.img --fill"],
    ],
  });

  readonly synopsis = "[options] IMAGE SIZE|+SIZE|--fit|--fill";
  fit = flag("--fit", "Shrink to the smallest possible size");
  rebuild = flag("--rebuild", "Rebuild the file system instead of resizing it in place; with no size, as with --fit");
  fill = flag("--fill", "Take all of the file or partition");
  quiet = flag("-q,--quiet", "Print nothing but errors");
  json = flag("--json", "Print the new geometry as JSON");

  async execute(): Promise<void> {
    const [image, ...texts] = this.operands;
    if (image === undefined) throw new UsageError("name the image to resize");
    const sizes: ImageSize[] = [
      ...texts.map(parseNewSize).map((adjust) => (old: number) => adjust(old)),
      ...(["fit", "fill"] as const).filter((name) => this[name]),
    ];
    if (sizes.length === 0 && this.rebuild) sizes.push("fit");
    if (sizes.length !== 1) throw new UsageError("give one size, or --fit, or --fill");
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

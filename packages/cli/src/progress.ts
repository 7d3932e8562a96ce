import type { Progress } from "@inodekit/core";
import { roughSize } from "@inodekit/core/internal";
import type { Output } from "./output";

const FIRST_DRAW_MILLISECONDS = 500;
const REDRAW_MILLISECONDS = 100;

/** A progress bar on standard error. It is drawn only on a terminal, and only if the work is not finished quickly. */
export class ProgressBar {
  private total = 0;
  private done = 0;
  private nextDraw: number | undefined;
  private bar: import("cli-progress").SingleBar | undefined;

  constructor(private readonly output: Output) {}

  readonly onProgress = ({ task, done, total }: Progress): void => {
    if (task !== "copy") return;
    [this.done, this.total] = [done, total];
    this.nextDraw ??= Date.now() + FIRST_DRAW_MILLISECONDS;
    if (Date.now() < this.nextDraw) return;
    this.nextDraw = this.output.isTerminal ? Date.now() + REDRAW_MILLISECONDS : Infinity;
    if (this.nextDraw !== Infinity) this.draw();
  };

  stop(): void {
    this.bar?.stop();
    this.bar = undefined;
    this.nextDraw = Infinity;
  }

  private draw(): void {
    const payload = { done: roughSize(this.done), all: roughSize(this.total) };
    if (!this.bar) {
      const { Presets, SingleBar } = require("cli-progress") as typeof import("cli-progress");
      const format = this.total > 0 ? "{bar} {percentage}%  {done} of {all}" : "{done}";
      // The bar does not turn off line wrapping or hide the cursor, so a killed process cannot leave the terminal changed.
      this.bar = new SingleBar({ format, clearOnComplete: true, linewrap: true, barsize: 30 }, Presets.shades_classic);
      this.bar.start(Math.max(this.total, 1), this.done, payload);
    }
    this.bar.update(this.done, payload);
  }
}

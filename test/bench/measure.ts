import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { UNSEEDED_ENV } from "../support/tools";

export interface Contender {
  readonly command: string;
  /** Runs before each timing, and is not timed. */
  readonly before?: string;
}

export interface Figure {
  readonly seconds: number;
  readonly megabytes: number;
}

export function median(values: readonly number[]) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

export class Bench {
  constructor(
    readonly directory: string,
    readonly runs: number,
  ) {}

  shell(command: string) {
    const { status, stdout, stderr } = spawnSync("bash", ["-ec", command], {
      cwd: this.directory,
      env: UNSEEDED_ENV,
      encoding: "utf8",
      maxBuffer: 2 ** 28,
    });
    if (status !== 0) throw new Error(`${command}\nexited with ${status}\n${stderr}`);
    return stdout;
  }

  /**
   * Times whole processes. The commands take turns, so that a busy moment on the machine affects all of them equally.
   */
  race(contenders: readonly Contender[], runs = this.runs): Figure[] {
    const samples = contenders.map((): Figure[] => []);
    for (let run = 0; run < runs; run++) {
      contenders.forEach(({ command, before }, index) => {
        if (before) this.shell(`${before}; sync`);
        const start = performance.now();
        this.shell(`exec /usr/bin/time -f %M -o peak bash -ec '${command}' >/dev/null`);
        const seconds = (performance.now() - start) / 1000;
        samples[index].push({ seconds, megabytes: Number(readFileSync(join(this.directory, "peak"), "utf8")) / 1000 });
      });
    }
    return samples.map((all) => ({
      seconds: median(all.map((one) => one.seconds)),
      megabytes: Math.max(...all.map((one) => one.megabytes)),
    }));
  }

  /** Prints a row of a Markdown table. By default its result is the ratio of the times. */
  row(work: string, [ours, theirs]: Figure[], peer = "", result?: string) {
    const time = ({ seconds }: Figure) =>
      seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${seconds.toFixed(2)} s`;
    const ratio = theirs && `${Number((ours.seconds / theirs.seconds).toPrecision(2))}×`;
    const cells = [
      work,
      time(ours),
      `${Math.round(ours.megabytes)} MB`,
      theirs && `${peer}: ${time(theirs)}`,
      result ?? ratio,
    ];
    console.log(`| ${cells.join(" | ")} |`);
  }

  skip(work: string, missing: string) {
    console.log(`| ${work}: skipped, needs ${missing} | | | | |`);
  }
}

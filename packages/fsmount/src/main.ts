import {
  flag,
  ifGiven,
  programOf,
  outputName,
  parseWholeImage,
  reportFile,
  Tool,
  UsageError,
  value,
  values,
} from "@inodekit/cli";
import { accessOf, hostPath, isDescriptorPath } from "@inodekit/core/for-mount";
import { isDaemon, startDaemon, tellParentReady } from "./background";
import { TRACE_FILE } from "./dispatch";
import { serve } from "./serve";

const FUSE_OPTIONS = ["allow_other", "allow_root", "default_permissions", "noexec", "nosuid", "nodev", "noatime"];

const ACCESS_TIMES = ["relatime", "strictatime", "noatime"] as const;

const MOUNT_OPTIONS = [...new Set(["ro", "rw", ...ACCESS_TIMES, ...FUSE_OPTIONS])];

class Fsmount extends Tool {
  static override usage = Tool.Usage({
    description: "Mount an image of any format on a directory, through FUSE.",
    details: `
      The command returns when the mount is ready. To unmount, run "fusermount3 -u DIR", or send SIGINT or SIGTERM.
      Changes are safely in the image when fsync returns. Other changes are saved within five seconds, and at the unmount.`,
    examples: [
      [
        "Mount an image, copy files into it, and unmount it",
        "$0 disk.img mnt && cp -a files/. mnt && fusermount3 -u mnt",
      ],
      ["Record what each operation does to the blocks", "$0 -f --trace trace.jsonl disk.img mnt"],
    ],
  });

  readonly synopsis = "[-f] [-o ro] [--trace FILE] IMAGE DIR";
  foreground = flag("-f,--foreground", "Stay in the foreground until the image is unmounted");
  debug = flag("-d,--debug", "Like -f, but also print each request from the kernel on standard error");
  single = flag("-s,--single-threaded", "Accepted for compatibility; there is always one thread");
  options = values(
    "-o,--options",
    "OPTIONS",
    `Set mount options, separated by commas: ro or rw; relatime or strictatime; and FUSE's ${FUSE_OPTIONS.join(", ")}`,
    MOUNT_OPTIONS,
  );
  trace = value("--trace", "FILE", "Write one line of JSON to FILE for each operation");

  async execute(): Promise<number> {
    const [image, directory, ...extra] = this.operands;
    if (image === undefined || directory === undefined || extra.length > 0)
      throw new UsageError("name an image and a directory");
    const options = this.options.flatMap((option) => option.split(","));
    const unknown = options.find((option) => !MOUNT_OPTIONS.includes(option));
    if (unknown !== undefined)
      throw new UsageError(`unknown mount option "${unknown}"; choose from ${MOUNT_OPTIONS.join(", ")}`);
    const file = parseWholeImage(image);
    const trace = ifGiven(this.trace, outputName);
    // A trace may go to a pipe. For "-", only standard output needs to be checked.
    if (trace !== undefined) reportFile(trace, { ...TRACE_FILE, streams: trace !== "-" }, { images: [file] });
    const settings = {
      image: hostPath(file),
      directory: hostPath(directory),
      readOnly: options.lastIndexOf("ro") > options.lastIndexOf("rw"),
      accessTimes: options.map((option) => ACCESS_TIMES.find((each) => each === option)).findLast(Boolean),
      fuseOptions: [...options.filter((option) => FUSE_OPTIONS.includes(option)), ...(this.debug ? ["debug"] : [])],
      trace,
      access: accessOf(this.access),
    };
    if (!this.foreground && !this.debug && !isDaemon) {
      const stream = trace === "-" ? trace : [file, trace, this.format].find((name) => isDescriptorPath(name ?? ""));
      if (stream !== undefined)
        throw new UsageError(
          `${stream} is a stream or pipe of this command, which a mount in the background cannot use; name a regular file, or add -f`,
        );
      return startDaemon(this.console);
    }
    serve({ ...settings, console: this.console, onReady: isDaemon ? tellParentReady : () => {} });
    return 0;
  }
}

export const { main, describe } = programOf("fsmount", Fsmount);

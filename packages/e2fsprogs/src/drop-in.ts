import { type ExitStatus, flag, singleValue, Tool, UsageError } from "@inodekit/cli";
import { hostStatus } from "@inodekit/core/internal";
import { parseCNumber } from "./numbers";

/** Set by the bundler, from the root package.json. */
declare const INODEKIT_VERSION: string;

/** The release of e2fsprogs whose defaults and options the drop-ins follow. Scripts read it to choose their options. */
const E2FSPROGS_VERSION = "1.47.0";

function parseOffsetOptions(options: string): number | undefined {
  const offsets = options.split("&").map((option) => {
    const [name, text = ""] = option.split(/=(.*)/s);
    if (name !== "offset") throw new UsageError(`"?${option}" after an image is not supported; only ?offset=BYTES is`);
    return parseCNumber(text, "offset in bytes");
  });
  return offsets.at(-1);
}

/** The base class of the three drop-ins. It prints the version line and the usage text, and parses the image operand. */
export abstract class DropIn extends Tool {
  /** The name in the version line. For example, mkfs.ext4 calls itself mke2fs there. */
  abstract readonly program: string;
  /** Each program follows the statuses of its original, so the usual list does not apply. */
  override readonly exitStatuses: readonly ExitStatus[] = [];
  readonly printsVersionWithUsage: boolean = false;
  printsVersion = flag("-V,--e2fsprogs-version", "Show the version in the form that e2fsprogs uses");

  protected abstract run(): Promise<number | void>;

  async execute(): Promise<number | void> {
    if (process.env["UNIX_IO_NOZEROOUT"] !== undefined) process.env["INODEKIT_NO_ZERO_RANGE"] = "1";
    const hasNoArguments = this.operands.length === 0 && this.givenNames.length === 0;
    if (!hasNoArguments && !this.printsVersion) return this.run();
    const { err } = this.console;
    if (this.printsVersion || this.printsVersionWithUsage)
      err.line(`${this.program} ${E2FSPROGS_VERSION} (inodekit ${INODEKIT_VERSION})`);
    if (hasNoArguments) err.lines(this.helpText());
    err.flush();
    return hasNoArguments ? this.usageStatus : 0;
  }

  /** The file-system type in the command's name, such as ext4 in mkfs.ext4. */
  protected get typeInName(): string | undefined {
    return /ext\d$/.exec(this.console.name)?.[0];
  }

  /**
   * Reads `IMAGE?offset=BYTES`, together with --offset. A file's name may contain "?", so the operand is split only if no
   * file has the whole name, and either the part before the "?" exists or the part after it gives an offset.
   */
  protected locate(operand: string): { image: string; offset: number | undefined } {
    const whole = { image: operand, offset: this.accessWithoutFormat.offset };
    const [, image, options] = /^(.+)\?([^?/]*)$/s.exec(operand) ?? [];
    if (image === undefined || options === undefined) return whole;
    const hasOffset = /(^|&)offset=/.test(options);
    if (hostStatus(operand)) {
      if (hasOffset && hostStatus(image))
        this.console.warn(`${operand}: a file has this whole name, so it is used instead of ${image}`);
      return whole;
    }
    if (!hasOffset && !(options !== "" && hostStatus(image))) return whole;
    return { image, offset: singleValue("the offset", parseOffsetOptions(options), whole.offset) };
  }
}

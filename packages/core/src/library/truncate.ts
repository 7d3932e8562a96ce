import { concerning } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { hostStat } from "../host/stat";
import { truncatePath } from "../volume/operations";
import { find, qualified } from "../volume/paths";
import type { Volume } from "../volume/volume";
import { expandWildcards } from "../volume/wildcards";
import { hostArgument, wholeNumber } from "./arguments";
import { type InImage, OpenVolumes, pathOf } from "./open";
import { accessOf, type AccessOptions } from "./options";

export interface TruncateOptions extends AccessOptions {
  /** Pass over files that do not exist, instead of making them. */
  noCreate?: boolean;
  /** A file whose size a function is given in place of each file's own. */
  reference?: string | InImage;
}

/** A size, or a function from a file's size and its image's block size to its new size. */
export type NewSize = number | ((size: number, blockSize: number) => number);

/** Opens a transaction on each image before changing any, so that one failure leaves all as they were. */
function inTransactions([first, ...others]: readonly Volume[], work: () => Steps): Steps {
  return first ? first.transactSteps(() => inTransactions(others, work)) : work();
}

export function* truncateSteps(files: readonly InImage[], size: NewSize, options: TruncateOptions = {}): Steps {
  const base = options.reference === undefined ? undefined : sizeOfFile(options.reference, options);
  const newSize = (old: number, { disk }: Volume): number => {
    const wanted = typeof size === "function" ? size(base ?? old, disk.blockSize) : size;
    // One too large to be exact is refused as too large.
    return wanted > Number.MAX_SAFE_INTEGER ? wanted : wholeNumber("size", wanted ?? NaN);
  };
  const volumes = new OpenVolumes(accessOf(options));
  try {
    yield* inTransactions(volumes.openAllWritable(files.map(({ image }) => image)), function* () {
      for (const file of files) {
        const [volume, named] = [volumes.open(file.image, true), pathOf(file)];
        const paths = file.wildcards
          ? concerning(qualified(volume, named), () => expandWildcards(volume, named))
          : [named];
        for (const path of paths) {
          concerning(qualified(volume, path), () =>
            truncatePath(volume, path, (old) => newSize(old, volume), !options.noCreate),
          );
          yield;
        }
      }
    });
  } finally {
    volumes.close();
  }
}

/** Shrinks or grows files, as `fstruncate` does. If one fails, none changes. */
export function truncateFiles(files: InImage | readonly InImage[], size: NewSize, options?: TruncateOptions): void {
  finish(truncateSteps([files].flat(), size, options));
}

/** The size of a file on the host or in an image, through any symlink. */
function sizeOfFile(file: string | InImage, options: AccessOptions): number {
  if (typeof file === "string") return concerning(file, () => Number(hostStat(hostArgument(file), true).size));
  const volumes = new OpenVolumes({ ...accessOf(options), isShared: true });
  try {
    const volume = volumes.open(file.image, false);
    return concerning(qualified(volume, pathOf(file)), () => find(volume, pathOf(file), true).inode.size);
  } finally {
    volumes.close();
  }
}

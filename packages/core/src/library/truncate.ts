import { namingSubject, refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { hostStat } from "../host/stat";
import { typeOfMode } from "../seam/inode";
import { truncatePath } from "../volume/operations";
import { find, qualified } from "../volume/paths";
import type { Volume } from "../volume/volume";
import { expandWildcards } from "../volume/wildcards";
import { hostArgument, wholeNumber } from "./arguments";
import { type InImage, inImage, OpenVolumes, pathOf, requireAgreement } from "./open";
import { FLAG, kind, type Kind, listOf } from "./option-kinds";
import { accessOf, type AccessOptions, COMMON_OPTIONS, type CommonOptions } from "./options";
import { lastArgument, optionsReader } from "./schema";
import { CHANGING, isLoneSize, isOff, isOtherPath, isSet, isSetDespiteSize } from "./shared-options";

export interface TruncateOptions extends AccessOptions {
  /** Skip files that do not exist, instead of creating them. */
  noCreate?: boolean;
  /** A file whose size is passed to the size function, instead of each file's own size. */
  reference?: string | InImage;
}

/** A size, or a function from a file's size and its image's block size to its new size. */
export type NewSize = number | ((size: number, blockSize: number) => number);

const SIZE = kind<NewSize>("a number of bytes or a function", (value) => ["number", "function"].includes(typeof value));

const REFERENCE: Kind<string | InImage> = {
  read: (value, name) => (typeof value === "string" ? value : inImage({}).read(value, name)),
  refusesNull: true,
};

const readOptions = optionsReader<TruncateOptions & CommonOptions>(
  "truncateFiles",
  { noCreate: FLAG, reference: REFERENCE, ...COMMON_OPTIONS },
  {
    ...CHANGING,
    path: isOtherPath,
    wildcards: isSet,
    exclude: isSetDespiteSize,
    size: isLoneSize,
    noClobber: isSet,
    update: isSet,
    flag: isSet,
    dereference: isOff,
    followSymlinks: isOff,
    mode: (value, all) => !all["noCreate"] && isSet(value),
    owner: (value, all) => !all["noCreate"] && isSetDespiteSize(value, all),
  },
);

/** Opens a transaction on each image before changing any, so that one failure leaves all as they were. */
function inTransactions([first, ...others]: readonly Volume[], work: () => Steps): Steps {
  return first ? first.transactSteps(() => inTransactions(others, work)) : work();
}

export function* truncateSteps(operands: readonly InImage[], size: NewSize, given?: TruncateOptions): Steps {
  const options = readOptions(given);
  const files = listOf(inImage(options)).read(operands, "files");
  const images = files.map(({ image }) => image);
  if (typeof SIZE.read(size, "the size") === "number" && options.reference !== undefined)
    throw refusal("EINVAL", "a reference has no effect on a fixed size; give a function as the size");
  // The options may be meant for the image that holds the reference.
  if (typeof options.reference !== "object") requireAgreement(images, options);
  const base = options.reference === undefined ? undefined : sizeOfFile(options.reference, options);
  const newSize = (old: number, { disk }: Volume): number => {
    const wanted = typeof size === "function" ? size(base ?? old, disk.blockSize) : size;
    // A size of 2^53 or more is passed on, so that it is refused with EFBIG and not with EINVAL.
    return typeof wanted === "number" && wanted > Number.MAX_SAFE_INTEGER ? wanted : wholeNumber("size", wanted);
  };
  const volumes = new OpenVolumes(accessOf(options));
  try {
    yield* inTransactions(volumes.openAllWritable(images), function* () {
      for (const file of files) {
        const [volume, named] = [volumes.open(file.image, true), pathOf(file)];
        const paths = file.wildcards
          ? namingSubject(qualified(volume, named), () => expandWildcards(volume, named))
          : [named];
        for (const path of paths) {
          namingSubject(qualified(volume, path), () =>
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
  finish(truncateSteps([files].flat(), size, lastArgument(options, arguments, 3)));
}

/** A pipe or a device reports a size of 0, which is true only of /dev/null. */
function sizeOfHostFile(path: string): number {
  const { mode, size } = hostStat(hostArgument(path), true);
  if (typeOfMode(Number(mode)) === "file" || path === "/dev/null") return Number(size);
  throw refusal("EINVAL", "is a pipe, a device or a directory, and has no size to start from; name a regular file");
}

/** Returns the size of a file on the host or in an image. Symlinks are followed. */
function sizeOfFile(file: string | InImage, options: AccessOptions): number {
  if (typeof file === "string") return namingSubject(file, () => sizeOfHostFile(file));
  const volumes = new OpenVolumes({ ...accessOf(options), isShared: true });
  try {
    const volume = volumes.open(file.image, false);
    return namingSubject(qualified(volume, pathOf(file)), () => {
      const paths = file.wildcards ? expandWildcards(volume, pathOf(file)) : [pathOf(file)];
      if (paths.length > 1) throw refusal("EINVAL", `matches ${paths.length} files; name one as the reference`);
      return find(volume, paths[0]!, true).inode.size;
    });
  } finally {
    volumes.close();
  }
}

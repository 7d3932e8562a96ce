import { withSubject } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { timeFromSeconds } from "../base/time";
import { openVolume } from "../check/open";
import { resizeVolume, type WantedSize } from "../create/resize";
import { readPartitionTable } from "../device/partitions";
import { readingFile } from "../device/regular-file";
import type { HostPath } from "../host/path";
import { hostArgument, wholeNumber } from "./arguments";
import type { BuildResult } from "./build";
import { FLAG, kind } from "./option-kinds";
import { accessOf, type AccessOptions, COMMON_OPTIONS, metered, type ProgressOptions } from "./options";
import { lastArgument, optionsReader } from "./schema";
import { CHANGING, isOtherPath, isSet, isSetOutsideBuild, type SharedOption } from "./shared-options";
import type { NewSize } from "./truncate";

export interface ResizeOptions extends AccessOptions, ProgressOptions {
  /** Rebuilds the file system from its files, even if it could be resized in place. A rebuilt image can be smaller. */
  rebuild?: boolean;
  /** @internal Changes nothing. In the result, only `size` and `blocks` describe the resized image. */
  dryRun?: boolean;
  /** @internal Unless a partition starts at `offset`, refuse to grow over bytes that are not zeros. */
  growsOverZerosOnly?: boolean;
  /** @internal The time that a rebuild uses instead of the host's clock, in seconds since 1970. */
  time?: number | undefined;
}

/**
 * The new size: a number of bytes; a function that computes that number from the present size and the block size; "fit"
 * for the smallest possible size; or "fill" for the whole file or partition.
 */
export type ImageSize = NewSize | "fit" | "fill";

const SIZE = kind<ImageSize>(
  'a number of bytes, a function, "fit" or "fill"',
  (value) => value === "fit" || value === "fill" || ["number", "function"].includes(typeof value),
);

/** These options set properties of a new image. A resize keeps those properties, so it cannot honour the options. */
const BUILD_ONLY_OPTIONS: readonly SharedOption[] = [
  "blockSize",
  "bytesPerInode",
  "deviceTables",
  "exclude",
  "extra",
  "features",
  "inodes",
  "inodeSize",
  "journalSize",
  "label",
  "magic",
  "owner",
  "reserve",
  "uuid",
];

const readOptions = optionsReader<ResizeOptions>(
  "resizeImage",
  {
    rebuild: FLAG,
    dryRun: { ...FLAG, isInternal: true },
    growsOverZerosOnly: { ...FLAG, isInternal: true },
    time: { ...kind<number>("a number", (value) => typeof value === "number"), isInternal: true },
    ...COMMON_OPTIONS,
  },
  {
    ...CHANGING,
    ...Object.fromEntries(BUILD_ONLY_OPTIONS.map((name) => [name, isSetOutsideBuild])),
    path: isOtherPath,
    reference: isSet,
  },
);

function startsPartition(path: HostPath, offset: number): boolean {
  return readingFile(
    path,
    (file) => readPartitionTable(file)?.partitions.some(({ start }) => start === offset) === true,
  );
}

export function* resizeSteps(image: string | URL, size: ImageSize, given?: ResizeOptions): Steps<BuildResult> {
  const options = readOptions(given);
  const [path, { dryRun, rebuild, time }] = [hostArgument(image), options];
  SIZE.read(size, "the size");
  const wanted: WantedSize =
    size === "fit" || size === "fill"
      ? size
      : (old, blockSize) => wholeNumber("size", typeof size === "function" ? size(old, blockSize) : size);
  const now = time === undefined ? undefined : timeFromSeconds(time);
  // The usual check before a write is turned off, because `resizeVolume` makes a stricter one.
  const volume = openVolume(path, {
    ...accessOf(options),
    writable: !dryRun,
    guard: () => {},
    acceptsMissingEnd: true,
  });
  try {
    const { offset } = options;
    const sparesData = options.growsOverZerosOnly && offset !== undefined && !startsPartition(path, offset);
    const summary = yield* metered(options, (meter) =>
      resizeVolume(volume, wanted, { ...meter, dryRun, rebuild, now, sparesData, warn: options.onWarning }),
    );
    return { image: volume.label, ...summary };
  } catch (error) {
    throw withSubject(volume.label, error);
  } finally {
    volume.close();
  }
}

/** Makes an image larger or smaller, as `fsresize` does. */
export function resizeImage(image: string | URL, size: ImageSize, options?: ResizeOptions): BuildResult {
  return finish(resizeSteps(image, size, lastArgument(options, arguments, 3)));
}

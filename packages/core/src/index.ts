// The public library. Whatever is exported here must keep working in every later release.
export { type ErrorKind, InodekitError } from "./base/errors";
export type { CheckResult, Finding } from "./check/findings";
export { type BlockSizeLimits, type FormatDescription, listFormats } from "./inspect/formats";
export type { PathLike } from "./library/arguments";
export {
  checkImage,
  createImage,
  type CreateOptions,
  type ImageLike,
  openImage,
  type OpenOptions,
  type PlaceOptions,
  repairImage,
  type RepairResult,
} from "./library/functions";
export type { Image } from "./library/image";
export type { Dirent, Stats, StatsFs } from "./library/stats";
export type { FileType } from "./seam/inode";
export type { FindingCode } from "./seam/problem";

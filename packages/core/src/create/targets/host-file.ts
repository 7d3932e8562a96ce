// targets/: the places where a new image can be written. The top of ../build.ts explains how each one stays atomic.
//
// This file handles a path on the host. It decides whether the path may be overwritten, takes its lock, and chooses
// between a new file and a range of the existing file.
import { writeFileSync } from "node:fs";
import { namingSubject, refusal } from "../../base/errors";
import { roughSize, sizeArgument } from "../../base/quantities";
import type { Span } from "../../base/run-set";
import type { Steps } from "../../base/steps";
import { holdsData } from "../../device/device";
import { openImageFile } from "../../device/locked-file";
import { withLength } from "../../device/new-length";
import { type FileKind, type HostOutput, OutputGate } from "../../device/output-gate";
import { readingFile } from "../../device/regular-file";
import type { Store } from "../../device/store";
import { windowOn } from "../../device/window";
import { identityOf, realPath, removeIfPresent, statIfPresent, temporaryDirectory } from "../../host/files";
import { expectLeftovers } from "../../host/leftovers";
import { forNode, hostDirectoryOf, type HostPath } from "../../host/path";
import { canCreateBeside, canRenameOver } from "../../host/replacing";
import type { Summary } from "../../inspect/summary";
import { extensionWarning } from "../../volume/extensions";
import { layoutOf, namedSpan } from "../../volume/placement";
import type { Target } from "../build";
import { isImageSource } from "../content";
import type { ImagePlan } from "../plan";
import type { BuildRequest } from "../request";
import type { WriteOptions } from "../write";
import { writeNewFile } from "./new-file";
import { writeIntoRange } from "./range";

export interface HostFile {
  readonly path: HostPath;
  readonly partition: number | undefined;
  readonly offset: number | undefined;
  /** Allows a file or range that holds data to be overwritten. */
  readonly force: boolean | undefined;
  /**
   * Treats the file as mke2fs treats a device: an existing file keeps its length and the bytes outside the file system, and
   * a short file is lengthened. With "outside", the old bytes in the free blocks are erased. With "all", they are kept too.
   */
  readonly keeps: "outside" | "all" | undefined;
  readonly lockTimeout: number | undefined;
  /** The file that describes the format, which must not be overwritten. */
  readonly description: HostPath | undefined;
  /** The user named no format, so a file extension that suggests another format causes a warning. */
  readonly hasDefaultFormat: boolean;
}

/** The part of an existing file that a partition number or an offset selects. */
interface Range extends Span {
  readonly sectorSize: number | undefined;
}

const NEW_IMAGE: FileKind = {
  isImage: true,
  reasonToKeep: (file) => (holdsData(file) ? "already holds data; use -F to replace it" : undefined),
};
const FORCED_IMAGE: FileKind = { isImage: true, reasonToKeep: () => undefined };

/** Lists the inputs that the output must not overwrite. A source image is not listed: its content survives in the new image. */
function inputsOf({ content = {} }: BuildRequest, { description }: HostFile): HostPath[] {
  const { from = [], deviceTables = [], formats } = content;
  const archives = from.filter((source) => source.container ?? !isImageSource(source, formats));
  return [...deviceTables, ...(description ? [description] : []), ...archives.map(({ file }) => file)];
}

function namesRange({ partition, offset }: HostFile): boolean {
  return (partition ?? offset) !== undefined;
}

function isFitted({ size, blocks }: BuildRequest): boolean {
  return size === undefined && blocks === undefined;
}

/**
 * Returns whether the file system will take only the start of a file whose remaining data is kept. That start is then
 * handled as a range at offset 0, so that a partition table there is protected.
 */
function keepsDataAfterEnd({ size, label }: BuildRequest, file: HostFile): boolean {
  if (!file.keeps || size === undefined || namesRange(file) || !statIfPresent(file.path)?.isFile()) return false;
  return namingSubject(label, () => readingFile(file.path, (device) => holdsData(device, device.size, size)));
}

/** Finds the range, and checks that it may be overwritten. With `keeps`, the range may extend past the end of the file. */
function findRange(store: Store, { size, label, warn }: BuildRequest, file: HostFile): Range {
  const { keeps, offset } = file;
  const whole = withLength(
    store,
    Math.max(store.device.size, keeps && offset !== undefined ? offset + (size ?? 0) : 0),
  );
  const layout = layoutOf(whole, label, warn);
  const span = namedSpan(whole, layout, file, true)!;
  if (!file.force && holdsData(windowOn(whole, span).device, size))
    throw refusal("EEXIST", "that range already holds data; use -F to replace it");
  if (size !== undefined && size > span.count) {
    // Only mke2fs sets `keeps`. Without a size it would take the rest of the file, so it must be given one.
    const advice = keeps
      ? `a size of at most ${Math.floor(span.count / 1024)}K`
      : "a size no larger than that, or leave out the size";
    throw refusal("EINVAL", `the range has only ${span.count} bytes; give ${advice}`);
  }
  return { ...span, sectorSize: layout?.sectorSize };
}

export class HostFileTarget implements Target {
  readonly size: number | undefined;
  readonly sectorSize: number | undefined;
  readonly replaced: string | undefined;
  readonly scratchDirectory: HostPath;
  private readonly output: HostOutput;
  /** The existing file, locked for writing. */
  private readonly oldFile: Store | undefined;
  private readonly range: Range | undefined;
  private readonly canJournal: boolean;
  /** The constructor created an empty file, which `close` removes unless the build succeeds. */
  private removesFile: boolean;

  /** Changes nothing on the host, except that with `keeps` it creates a missing file that is to contain a range. */
  constructor(
    private readonly request: BuildRequest,
    private readonly file: HostFile,
  ) {
    const { label, warn } = request;
    const { path, force, keeps, lockTimeout } = file;
    const place = keepsDataAfterEnd(request, file) ? { ...file, offset: 0 } : file;
    const isRange = namesRange(place);
    // For a range, `findRange` checks for old data, because the rest of the file may hold anything.
    this.output = new OutputGate({ sources: inputsOf(request, file) }).admit(
      path,
      force || isRange ? FORCED_IMAGE : NEW_IMAGE,
    );
    this.removesFile = isRange && keeps !== undefined && !statIfPresent(path);
    if (this.removesFile) {
      expectLeftovers();
      namingSubject(label, () => writeFileSync(forNode(path), "", { flag: "wx" }));
    }
    const old = statIfPresent(path);
    const takesOldSize = isFitted(request) && request.content?.from === undefined;
    if (isRange && !old)
      throw refusal(
        "ENOENT",
        `${label}: no such file; a partition or an offset can be given only for a file that exists`,
      );
    if (takesOldSize && !old?.size && request.format.defaultBlocks === undefined)
      throw refusal("EINVAL", `${label}: give a size, such as 64M, or use -d to fit the image to a source`);

    // Replacing an image counts as writing to it, so it waits for the lock as any other write does.
    const oldFile = old && openImageFile(path, { lockTimeout, warn, writable: true, replacing: !isRange });
    this.oldFile = oldFile;
    try {
      // Another command may have filled the file while this one waited for the lock.
      if (oldFile) this.output.examine();
      this.canJournal = !old || canCreateBeside(path);
      this.range = isRange && oldFile ? namingSubject(label, () => findRange(oldFile, request, place)) : undefined;
      if (this.range) this.size = request.size ?? this.range.count;
      else if (takesOldSize) this.size = Number(old?.size ?? 0) || undefined;
      this.sectorSize = this.range?.sectorSize;
      this.replaced = old && identityOf(old);
      this.scratchDirectory = this.canJournal ? hostDirectoryOf(old ? realPath(path) : path) : temporaryDirectory();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  *write(plan: ImagePlan, options: WriteOptions): Steps<Summary> {
    const { request, file, oldFile, range, canJournal } = this;
    const { label, warn } = request;
    const oldLength = oldFile?.device.size ?? 0;
    const keepsLength = range !== undefined || file.keeps !== undefined;
    const shrinksBlankFile =
      isFitted(request) && !keepsLength && oldFile && plan.size < oldLength && !holdsData(oldFile.device);
    let summary: Summary;
    // Without `force` the old file is blank. Its creator may still have it open, so it must stay the same file.
    if (oldFile && (keepsLength || !file.force || !canRenameOver(file.path))) {
      const start = range?.start ?? 0;
      const length = Math.max(start + plan.size, keepsLength ? oldLength : 0);
      const discard = file.keeps ? file.keeps === "outside" : !range;
      summary = yield* writeIntoRange(oldFile, plan, { ...options, start, length, discard, canJournal });
    } else summary = yield* writeNewFile(this.output, oldFile, plan, options);
    this.removesFile = false;

    // The name of a partitioned disk says nothing about the file systems within it.
    const misnamed = file.hasDefaultFormat && !namesRange(file) ? extensionWarning(label, summary.format) : undefined;
    if (misnamed) warn?.(misnamed);
    if (shrinksBlankFile)
      warn?.(
        `${label}: was ${roughSize(oldLength)}, and is now smaller because it was made to fit its content; to keep its size, give ${sizeArgument(oldLength)}`,
      );
    return summary;
  }

  close(): void {
    this.oldFile?.close();
    if (this.removesFile) removeIfPresent(this.file.path);
  }
}

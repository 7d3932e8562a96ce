import { writeFileSync } from "node:fs";
import { namingSubject, refusal } from "../base/errors";
import { roughSize, sizeArgument } from "../base/quantities";
import type { Span } from "../base/run-set";
import { once, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { holdsData } from "../device/device";
import { journalBeside } from "../device/journal-file";
import { discardJournal } from "../device/journaled-store";
import { openImageFile } from "../device/locked-file";
import { withLength } from "../device/new-length";
import { type FileKind, type HostOutput, OutputGate } from "../device/output-gate";
import { PendingFile } from "../device/pending-file";
import { readingFile } from "../device/regular-file";
import { scratchDevice, type Store } from "../device/store";
import { windowOn } from "../device/window";
import { identityOf, realPath, removeIfPresent, statIfPresent, temporaryDirectory } from "../host/files";
import { expectLeftovers } from "../host/leftovers";
import { forNode, hostDirectoryOf, type HostPath } from "../host/path";
import { canCreateBeside, canRenameOver } from "../host/replacing";
import type { Summary } from "../inspect/summary";
import type { TransferOptions } from "../transfer/copy";
import type { OpenTree } from "../transfer/tree";
import { extensionWarning } from "../volume/extensions";
import type { OpeningOptions } from "../volume/identify";
import { layoutOf, namedSpan, type Whereabouts } from "../volume/placement";
import { type Blueprint, type BuildRequest, holdsAttributes, planImage, writeImage, type WriteOptions } from "./build";
import { type ContentOptions, isImageSource, openContent } from "./content";
import { writeIntoFile } from "./into-file";

export interface FileRequest
  extends
    Omit<BuildRequest, "label" | "content" | "sectorSize">,
    ContentOptions,
    Whereabouts,
    Pick<OpeningOptions, "mayBeOther" | "isImplied"> {
  /** Replace a file or range that holds data. */
  readonly force?: boolean | undefined;
  /** The file that describes the format. */
  readonly description?: HostPath | undefined;
  /**
   * Write into a file that exists, and keep its length and the bytes outside the file system. The old bytes in the free blocks
   * are discarded, or with "all" kept. A short file is lengthened.
   */
  readonly keeps?: "outside" | "all" | undefined;
  /** Build it empty, and where nobody will see it. */
  readonly dryRun?: boolean | undefined;
}

export interface PlannedFile {
  readonly blueprint: Blueprint;
  write(options?: TransferOptions): Steps<Summary>;
  close(): void;
}

const NEW_IMAGE: FileKind = {
  isImage: true,
  objection: (file) => (holdsData(file) ? "already holds data; use -F to replace it" : undefined),
};
const FORCED_IMAGE: FileKind = { isImage: true, objection: () => undefined };

/** `turn` holds the lock of the image that is replaced. */
function* writeWholeFile(
  output: HostOutput,
  turn: Store | undefined,
  blueprint: Blueprint,
  options: WriteOptions,
): Steps<Summary> {
  const file = new PendingFile(output, blueprint.size);
  try {
    const summary = yield* writeImage(blueprint, file.device, { ...options, fillsHoles: true });
    file.device.sync();
    options.onRead?.();
    yield;
    const letGo = turn?.device.letGo;
    if (letGo && turn?.gate) yield* turn.gate.excludeReaders();
    file.publish(() => {
      discardJournal(journalBeside(file.target, blueprint.label), options.warn);
      letGo?.();
    });
    return summary;
  } finally {
    file.close();
  }
}

/** An image may be rebuilt from itself, as its content lives on. */
function inputsOf({ from = [], deviceTables = [], description, formats }: FileRequest): HostPath[] {
  const archives = from.filter((source) => source.container ?? !isImageSource(source, formats));
  return [...deviceTables, ...(description ? [description] : []), ...archives.map(({ file }) => file)];
}

function sizeWithin(range: Span, { size, keeps }: FileRequest): number {
  if (size === undefined || size <= range.count) return size ?? range.count;
  // To mke2fs, which alone sets `keeps`, no size means the rest of the file and not the rest of the range.
  const advice = keeps
    ? `a size of at most ${Math.floor(range.count / 1024)}K`
    : "no more than that, or no size at all";
  throw refusal("EINVAL", `the range has only ${range.count} bytes; give ${advice}`);
}

/** A file system that takes only the start of a file with data is a range, so a partition table there is protected. */
function keeping(path: HostPath, request: FileRequest): FileRequest {
  const { keeps, size, offset, partition } = request;
  if (!keeps || size === undefined || (offset ?? partition) !== undefined || !statIfPresent(path)?.isFile())
    return request;
  const hasMore = namingSubject(decode(path), () => readingFile(path, (file) => holdsData(file, file.size, size)));
  return hasMore ? { ...request, offset: 0 } : request;
}

/** The range of an existing file that a new file system is to take. With `keeps`, an offset may reach past the file's end. */
function rangeOf(file: Store, label: string, request: FileRequest): { span: Span; sectorSize: number | undefined } {
  const { keeps, offset, size = 0 } = request;
  const whole = withLength(file, Math.max(file.device.size, keeps && offset !== undefined ? offset + size : 0));
  const layout = layoutOf(whole, label, request.warn);
  const span = namedSpan(whole, layout, request, true)!;
  if (!request.force && holdsData(windowOn(whole, span).device, request.size))
    throw refusal("EEXIST", "that range already holds data; use -F to replace it");
  return { span, sectorSize: layout?.sectorSize };
}

function planDryRun(path: HostPath, request: FileRequest): PlannedFile {
  const blueprint = planImage({ ...request, label: decode(path) });
  const write = function* (): Steps<Summary> {
    const scratch = scratchDevice();
    try {
      scratch.resize(blueprint.size);
      return yield* writeImage(blueprint, scratch);
    } finally {
      scratch.close();
    }
  };
  return { blueprint, write, close() {} };
}

/** Reads the source and plans the image. Unless `keeps` asks for it, nothing with a name is made on the host until `write`. */
export function planImageFile(path: HostPath, asked: FileRequest): PlannedFile {
  if (asked.dryRun) return planDryRun(path, asked);
  const [label, request] = [decode(path), keeping(path, asked)];
  const isRange = request.partition !== undefined || request.offset !== undefined;
  const output = new OutputGate({ sources: inputsOf(request) }).admit(
    path,
    request.force || isRange ? FORCED_IMAGE : NEW_IMAGE,
  );
  const isMade = isRange && request.keeps !== undefined && !statIfPresent(path);
  if (isMade) expectLeftovers();
  if (isMade) namingSubject(label, () => writeFileSync(forNode(path), "", { flag: "wx" }));
  const old = statIfPresent(path);
  const isFitted = request.size === undefined && request.blocks === undefined;
  const isSized = !isFitted || request.from !== undefined;
  if (isRange && !old)
    throw refusal("ENOENT", `${label}: no such file; a partition or offset must lie in one that exists`);
  if (!isSized && !old?.size && request.format.defaultBlocks === undefined)
    throw refusal("EINVAL", `${label}: give a size, such as 64M, or -d and a source to fit`);

  // Replacing an image is writing to it, and takes its turn like any other write.
  const turn = old && openImageFile(path, { ...request, writable: true, replacing: !isRange });
  let source: OpenTree | undefined;
  let isWritten = false;
  const closeSource = once(() => source?.close());
  const close = once(() => {
    closeSource();
    turn?.close();
    if (isMade && !isWritten) removeIfPresent(path);
  });
  try {
    // Another command may have filled the file while this one waited for the lock.
    if (turn) output.examine();
    const canJournal = !old || canCreateBeside(path);
    const range = isRange && turn ? namingSubject(label, () => rangeOf(turn, label, request)) : undefined;
    const size = range
      ? namingSubject(label, () => sizeWithin(range.span, request))
      : isSized
        ? request.size
        : Number(old?.size ?? 0) || undefined;
    const sized = { ...request, size, sectorSize: range?.sectorSize };
    source = openContent(request, {
      replaced: old && identityOf(old),
      scratchDirectory: canJournal ? hostDirectoryOf(old ? realPath(path) : path) : temporaryDirectory(),
      attributes: holdsAttributes(sized),
    });
    const blueprint = planImage({ ...sized, label, content: source?.tree });
    if (blueprint.blockSize < (sized.sectorSize ?? 0))
      request.warn?.(
        `${label}: its blocks are smaller than the disk's sectors of ${sized.sectorSize} bytes, so Linux cannot mount it`,
      );
    const oldLength = turn?.device.size ?? 0;
    const keepsLength = isRange || request.keeps !== undefined;
    const shrinks = isFitted && !keepsLength && turn && blueprint.size < oldLength && !holdsData(turn.device);
    const write: PlannedFile["write"] = function* (given) {
      const options = { ...given, onRead: closeSource, warn: request.warn };
      const start = range?.span.start ?? 0;
      const summary = yield* turn && (keepsLength || !request.force || !canRenameOver(path))
        ? writeIntoFile(turn, blueprint, {
            ...options,
            start,
            length: Math.max(start + blueprint.size, keepsLength ? oldLength : 0),
            discard: request.keeps ? request.keeps === "outside" : !isRange,
            canJournal,
          })
        : writeWholeFile(output, turn, blueprint, options);
      isWritten = true;
      // The name of a disk says nothing about the file systems within it.
      const isDefault = (asked.mayBeOther || asked.isImplied) && (asked.partition ?? asked.offset) === undefined;
      const misnamed = isDefault ? extensionWarning(label, summary.format) : undefined;
      if (misnamed) request.warn?.(misnamed);
      if (shrinks)
        request.warn?.(
          `${label}: was ${roughSize(oldLength)}, and is now smaller, to fit its content; to keep its size, give ${sizeArgument(oldLength)}`,
        );
      return summary;
    };
    return { blueprint, write, close };
  } catch (error) {
    close();
    throw error;
  }
}

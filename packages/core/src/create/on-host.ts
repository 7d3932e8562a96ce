import { writeFileSync } from "node:fs";
import { concerning, refusal } from "../base/errors";
import { roughSize, sizeArgument } from "../base/quantities";
import { once, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { holdsData } from "../device/device";
import { journalBeside } from "../device/journal-file";
import { discardJournal } from "../device/journaled-store";
import { openImageFile } from "../device/locked-file";
import { type FileKind, type Output, OutputGate } from "../device/output-gate";
import { PendingFile } from "../device/pending-file";
import { readingFile } from "../device/regular-file";
import { scratchDevice, type Store } from "../device/store";
import { identityOf, removeIfPresent, statIfPresent } from "../host/files";
import { expectLeftovers } from "../host/leftovers";
import { forNode, hostDirectoryOf, type HostPath } from "../host/path";
import type { Summary } from "../inspect/summary";
import type { TransferOptions } from "../transfer/copy";
import type { OpenTree } from "../transfer/tree";
import { extensionWarning } from "../volume/extensions";
import type { OpeningOptions } from "../volume/identify";
import type { Whereabouts } from "../volume/placement";
import { type Blueprint, type BuildRequest, holdsAttributes, planImage, writeImage, type WriteOptions } from "./build";
import { type ContentOptions, isImageSource, openContent } from "./content";
import { openRange, writeInPlace } from "./in-place";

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
  /** Of a file that exists, keep the length and the bytes outside the file system; with "all", its free blocks too. A short one is lengthened. */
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
export const FORCED_IMAGE: FileKind = { isImage: true, objection: () => undefined };

/** `turn` holds the lock of the image that is replaced. */
export function* writeWholeFile(
  output: Output,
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

function sizeWithin(range: Store, { size, keeps }: FileRequest): number {
  if (size === undefined || size <= range.device.size) return size ?? range.device.size;
  // To mke2fs, which alone sets `keeps`, no size means the rest of the file and not the rest of the range.
  const advice = keeps
    ? `a size of at most ${Math.floor(range.device.size / 1024)}K`
    : "no more than that, or no size at all";
  throw refusal("EINVAL", `the range has only ${range.device.size} bytes; give ${advice}`);
}

/** What `keeps` comes to: the file is written in place if it holds anything to keep, and is otherwise replaced at its length. */
function keeping(path: HostPath, request: FileRequest): FileRequest {
  const { keeps, size = 0, offset, partition } = request;
  if (!keeps || offset !== undefined || partition !== undefined || !statIfPresent(path)?.isFile()) return request;
  const from = keeps === "all" ? 0 : size;
  // A rename would leave its other names, or the descriptor that names it, with the old file.
  const isHeld = statIfPresent(path)!.nlink > 1n || /^\/(dev|proc\/\w+)\/fd\//.test(path);
  return concerning(decode(path), () =>
    readingFile(path, (file) =>
      isHeld || holdsData(file, file.size, from)
        ? { ...request, offset: 0 }
        : { ...request, size: Math.max(size, file.size) },
    ),
  );
}

/** Lengthens a file for a range that passes its end, and gives what takes that back. */
function lengthen({ device }: Store, { keeps, offset, size = 0 }: FileRequest): (() => void) | undefined {
  const before = device.size;
  if (!keeps || offset === undefined || offset + size <= before) return undefined;
  expectLeftovers();
  device.resize?.(offset + size);
  return () => device.resize?.(before);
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
  if (isMade) concerning(label, () => writeFileSync(forNode(path), "", { flag: "wx" }));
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
  let takeBack: (() => void) | undefined;
  const closeSource = once(() => source?.close());
  const close = once(() => {
    closeSource();
    takeBack?.();
    turn?.close();
    if (isMade && takeBack) removeIfPresent(path);
  });
  try {
    takeBack = turn && lengthen(turn, request);
    const range = isRange && turn ? concerning(label, () => openRange(turn, label, request)) : undefined;
    const size = range
      ? concerning(label, () => sizeWithin(range.store, request))
      : isSized
        ? request.size
        : Number(old?.size ?? 0) || undefined;
    const sized = { ...request, size, sectorSize: range?.sectorSize };
    source = openContent(request, {
      replaced: old && identityOf(old),
      scratchDirectory: hostDirectoryOf(path),
      attributes: holdsAttributes(sized),
    });
    const blueprint = planImage({ ...sized, label, content: source?.tree });
    if (blueprint.blockSize < (sized.sectorSize ?? 0))
      request.warn?.(
        `${label}: its blocks are smaller than the disk's sectors of ${sized.sectorSize} bytes, so Linux cannot mount it`,
      );
    const shrinks = isFitted && !range && turn && blueprint.size < turn.device.size && !holdsData(turn.device);
    const write: PlannedFile["write"] = function* (given) {
      const options = { ...given, onRead: closeSource, warn: request.warn };
      const summary = yield* range
        ? writeInPlace(range.store, blueprint, options)
        : writeWholeFile(output, turn, blueprint, options);
      takeBack = undefined;
      // The name of a disk says nothing about the file systems within it.
      const isDefault = (asked.mayBeOther || asked.isImplied) && (asked.partition ?? asked.offset) === undefined;
      const misnamed = isDefault ? extensionWarning(label, summary.format) : undefined;
      if (misnamed) request.warn?.(misnamed);
      if (shrinks)
        request.warn?.(
          `${label}: was ${roughSize(turn.device.size)}, and is now smaller, to fit its content; to keep its size, give ${sizeArgument(turn.device.size)}`,
        );
      return summary;
    };
    return { blueprint, write, close };
  } catch (error) {
    close();
    throw error;
  }
}

import { concerning, refusal } from "../base/errors";
import { once, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { holdsData } from "../device/device";
import { journalBeside } from "../device/journal-file";
import { discardJournal } from "../device/journaled-store";
import { openImageFile } from "../device/locked-file";
import { type FileKind, type Output, OutputGate } from "../device/output-gate";
import { PendingFile } from "../device/pending-file";
import type { Store } from "../device/store";
import { identityOf, statIfPresent } from "../host/files";
import { hostDirectoryOf, type HostPath } from "../host/path";
import type { Summary } from "../inspect/summary";
import type { TransferOptions } from "../transfer/copy";
import type { OpenTree } from "../transfer/tree";
import type { Whereabouts } from "../volume/placement";
import { type Blueprint, type BuildRequest, holdsAttributes, planImage, writeImage, type WriteOptions } from "./build";
import { type ContentOptions, isImageSource, openContent } from "./content";
import { openRange, writeInPlace } from "./in-place";

export interface FileRequest
  extends Omit<BuildRequest, "label" | "content" | "sectorSize">, ContentOptions, Whereabouts {
  /** Replace a file or range that holds data. */
  readonly force?: boolean | undefined;
  /** The file that describes the format. */
  readonly description?: HostPath | undefined;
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
function inputsOf({ from, deviceTables = [], description, formats }: FileRequest): HostPath[] {
  return [
    ...deviceTables,
    ...(description ? [description] : []),
    ...(from && !isImageSource(from, formats) ? [from.file] : []),
  ];
}

function sizeWithin(range: Store, { size }: FileRequest): number {
  if (size === undefined || size <= range.device.size) return size ?? range.device.size;
  throw refusal("EINVAL", `the range has only ${range.device.size} bytes; give no more than that, or no size at all`);
}

/** Reads the source and plans the image. Nothing with a name is made on the host until `write`. */
export function planImageFile(path: HostPath, request: FileRequest): PlannedFile {
  const label = decode(path);
  const isRange = request.partition !== undefined || request.offset !== undefined;
  const output = new OutputGate({ sources: inputsOf(request) }).admit(
    path,
    request.force || isRange ? FORCED_IMAGE : NEW_IMAGE,
  );
  const old = statIfPresent(path);
  const isSized = request.size !== undefined || request.blocks !== undefined || request.from !== undefined;
  if (isRange && !old)
    throw refusal("ENOENT", `${label}: no such file; a partition or offset must lie in one that exists`);
  if (!isSized && !old?.size && request.format.defaultBlocks === undefined)
    throw refusal("EINVAL", `${label}: give a size, such as 64M, or -d and a source to fit`);
  // Replacing an image is writing to it, and takes its turn like any other write.
  const turn = old && openImageFile(path, { ...request, writable: true, replacing: !isRange });
  let source: OpenTree | undefined;
  const closeSource = once(() => source?.close());
  const close = once(() => {
    closeSource();
    turn?.close();
  });
  try {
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
    const write: PlannedFile["write"] = (given) => {
      const options = { ...given, onRead: closeSource, warn: request.warn };
      return range ? writeInPlace(range.store, blueprint, options) : writeWholeFile(output, turn, blueprint, options);
    };
    return { blueprint, write, close };
  } catch (error) {
    close();
    throw error;
  }
}

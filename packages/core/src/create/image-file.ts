import { concerning, refusal } from "../base/errors";
import { once, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { openImageFile } from "../device/image-file";
import { journalBeside } from "../device/journal-file";
import { PendingFile, requireReplaceable } from "../device/new-image-file";
import type { Store } from "../device/store";
import { identityOf } from "../host/files";
import { hostDirectoryOf, type HostPath } from "../host/path";
import type { Summary } from "../inspect/summary";
import type { TransferOptions } from "../transfer/copy";
import type { OpenTree } from "../transfer/tree";
import type { Whereabouts } from "../volume/placement";
import { type Blueprint, buildImage, type BuildRequest, holdsAttributes, planImage } from "./build";
import { type ContentOptions, openContent } from "./content";
import { openRange, writeInPlace } from "./in-place";

export interface FileRequest extends Omit<BuildRequest, "label" | "content">, ContentOptions, Whereabouts {
  /** Replace a file or range that holds data. */
  readonly force?: boolean | undefined;
}

export interface PlannedFile {
  readonly blueprint: Blueprint;
  write(options?: TransferOptions): Steps<Summary>;
  close(): void;
}

function* writeWholeFile(
  path: HostPath,
  blueprint: Blueprint,
  force: boolean,
  options?: TransferOptions,
): Steps<Summary> {
  const file = new PendingFile(path, blueprint.size);
  try {
    const summary = yield* buildImage(blueprint, file.device, options);
    file.device.sync();
    yield;
    // A journal can outlive its image, and must not meet the new one.
    if (!requireReplaceable(path, force)) journalBeside(file.target, blueprint.label).remove();
    file.publish();
    return summary;
  } finally {
    file.close();
  }
}

function sizeWithin(range: Store, { size }: FileRequest): number {
  if (size === undefined || size <= range.device.size) return size ?? range.device.size;
  throw refusal("EINVAL", `the range has only ${range.device.size} bytes; give no more than that, or no size at all`);
}

/** Reads the source and plans the image. Nothing with a name is made on the host until `write`. */
export function planImageFile(path: HostPath, request: FileRequest): PlannedFile {
  const label = decode(path);
  const force = request.force === true;
  const isRange = request.partition !== undefined || request.offset !== undefined;
  const old = requireReplaceable(path, force || isRange);
  const isSized = request.size !== undefined || request.blocks !== undefined || request.from !== undefined;
  if (isRange && !old)
    throw refusal("ENOENT", `${label}: no such file; a partition or offset must lie in one that exists`);
  if (!isSized && !old?.size) throw refusal("EINVAL", `${label}: give a size, such as 64M, or -d and a source to fit`);
  // Replacing an image is writing to it, and takes its turn like any other write.
  const turn = old && openImageFile(path, { ...request, writable: true, replacing: !isRange });
  let source: OpenTree | undefined;
  const closeSource = once(() => source?.close());
  const close = once(() => {
    closeSource();
    turn?.close();
  });
  try {
    const range = isRange && turn ? concerning(label, () => openRange(turn, request, force, request.size)) : undefined;
    const size = range
      ? concerning(label, () => sizeWithin(range, request))
      : isSized
        ? request.size
        : Number(old?.size);
    const attributes = holdsAttributes({ ...request, size });
    source = openContent(request, {
      replaced: old && identityOf(old),
      scratchDirectory: hostDirectoryOf(path),
      attributes,
    });
    const blueprint = planImage({ ...request, label, size, content: source?.tree });
    const write: PlannedFile["write"] = (options) =>
      range
        ? writeInPlace(range, blueprint, { ...options, onRead: closeSource })
        : writeWholeFile(path, blueprint, force, options);
    return { blueprint, write, close };
  } catch (error) {
    close();
    throw error;
  }
}

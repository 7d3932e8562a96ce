import { refusal } from "../base/errors";
import { once, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { openImageFile } from "../device/image-file";
import { journalBeside } from "../device/journal-file";
import type { WaitOptions } from "../device/lock";
import { PendingFile, requireReplaceable } from "../device/new-image-file";
import { identityOf } from "../host/files";
import type { HostPath } from "../host/path";
import type { Summary } from "../inspect/summary";
import type { TransferOptions } from "../transfer/copy";
import { type Blueprint, buildImage, type BuildRequest, planImage } from "./build";
import { type ContentSource, openContent, type OpenContent } from "./content";

export interface FileRequest extends Omit<BuildRequest, "label" | "content">, WaitOptions {
  readonly from?: ContentSource | undefined;
  /** Replace a file that holds data. */
  readonly force?: boolean;
}

export interface PlannedFile {
  readonly blueprint: Blueprint;
  write(options?: TransferOptions): Steps<Summary>;
  close(): void;
}

/** Reads the source and plans the image. Nothing is made on the host until `write`. */
export function planImageFile(path: HostPath, request: FileRequest): PlannedFile {
  const label = decode(path);
  const force = request.force === true;
  const old = requireReplaceable(path, force);
  const isSized = request.size !== undefined || request.blocks !== undefined || request.from !== undefined;
  if (!isSized && !old?.size) throw refusal("EINVAL", `${label}: give a size, such as 64M, or -d and a folder to fit`);
  // Replacing an image is writing to it, and takes its turn like any other write.
  const turn = old && openImageFile(path, { ...request, writable: true, replacing: true });
  let source: OpenContent | undefined;
  const close = once(() => {
    source?.close();
    turn?.close();
  });
  try {
    source = request.from && openContent(request.from, { ...request, replaced: old && identityOf(old) });
    const size = isSized ? request.size : Number(old?.size);
    const blueprint = planImage({ ...request, label, size, content: source?.tree });
    return { blueprint, write: (options) => writeImageFile(path, blueprint, force, options), close };
  } catch (error) {
    close();
    throw error;
  }
}

function* writeImageFile(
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

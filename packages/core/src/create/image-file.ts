import { concerning, refusal } from "../base/errors";
import type { Steps } from "../base/steps";
import { decode } from "../base/text";
import { NewImageFile, requireReplaceable } from "../device/new-image-file";
import { identityOf } from "../host/files";
import type { HostPath } from "../host/path";
import type { Summary } from "../inspect/summary";
import type { TransferOptions } from "../transfer/copy";
import { type Blueprint, buildImage, type BuildRequest, planImage } from "./build";
import { type ContentSource, openContent } from "./content";

export interface FileRequest extends Omit<BuildRequest, "label" | "content"> {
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
  const source = request.from === undefined ? undefined : openContent(request.from, old && identityOf(old));
  const close = (): void => source?.close();
  try {
    const size = isSized ? request.size : Number(old?.size);
    const blueprint = planImage({ ...request, label, size, content: source?.tree });
    const write = function* (options?: TransferOptions): Steps<Summary> {
      const file = new NewImageFile(path, blueprint.size);
      try {
        const summary = yield* buildImage(blueprint, file.device, options);
        close();
        yield;
        concerning(label, () => file.publish(force));
        return summary;
      } finally {
        file.close();
      }
    };
    return { blueprint, write, close };
  } catch (error) {
    close();
    throw error;
  }
}

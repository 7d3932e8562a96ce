import { asBuffer } from "../base/buffers";
import { refusal } from "../base/errors";
import { finish } from "../base/steps";
import { checkSource } from "../check/check";
import type { CheckResult } from "../check/findings";
import { buildImage, type BuildRequest, planImage } from "../create/build";
import { openContent } from "../create/content";
import { planImageFile } from "../create/image-file";
import { MemoryDevice } from "../device/device";
import { DEFAULT_FORMAT, formatNamed } from "../formats";
import { openVolume } from "../open";
import { openForRepair } from "../repair/repair";
import { type ImageSource, labelOf } from "../volume/medium";
import { hostArgument, wholeNumber } from "./arguments";
import { Image } from "./image";

/** An image file's path, or an image's bytes, which are changed in place. */
export type ImageLike = string | URL | Uint8Array;

export interface OpenOptions {
  /** Without this, every change fails with EROFS. */
  writable?: boolean;
  /** Seconds to wait for another process that holds the image; 60 by default. */
  lockTimeout?: number;
}

export interface CreateOptions {
  /** The file to make. Without it the image lives in memory, in `Image.buffer`. */
  path?: string | URL;
  /** A name from `listFormats`; "sfsh" by default. */
  format?: string;
  /** In bytes. Without it, the image just fits `from`. */
  size?: number;
  blockSize?: number;
  inodes?: number;
  /** A host folder or another image to fill it from. */
  from?: string | URL;
  /** For simplefs, which has two. */
  magic?: number;
  /** Replace a file that holds data. */
  force?: boolean;
}

export interface RepairResult extends CheckResult {
  /** What was done, or with `dryRun` would be. */
  remedies: string[];
  /** What was tried and could not be done, and why. */
  failures: string[];
}

function sourceOf(image: ImageLike): ImageSource {
  return image instanceof Uint8Array ? image : hostArgument(image);
}

/** Opens an image of any format. Close it when done. */
export function openImage(image: ImageLike, options: OpenOptions = {}): Image {
  const volume = openVolume(sourceOf(image), { writable: options.writable === true, lockTimeout: options.lockTimeout });
  return new Image(volume, image instanceof Uint8Array ? asBuffer(image) : undefined);
}

function createInMemory(request: Omit<BuildRequest, "label">, from: CreateOptions["from"]): Buffer {
  if (from === undefined && request.size === undefined) throw refusal("EINVAL", "give a size, or a source to fit");
  const source = from === undefined ? undefined : openContent({ file: hostArgument(from) }, {});
  try {
    const blueprint = planImage({ ...request, label: labelOf(Buffer.alloc(0)), content: source?.tree });
    const buffer = Buffer.alloc(blueprint.size);
    finish(buildImage(blueprint, new MemoryDevice(buffer)));
    return buffer;
  } finally {
    source?.close();
  }
}

/** Makes a file system, as `mkfs` does, and opens it for writing. */
export function createImage(options: CreateOptions): Image {
  const { path, from, force } = options;
  const request = {
    format: options.format === undefined ? DEFAULT_FORMAT : formatNamed(options.format),
    size: wholeNumber("size", options.size),
    blockSize: wholeNumber("blockSize", options.blockSize),
    inodes: wholeNumber("inodes", options.inodes),
    settings: { magic: options.magic },
  };
  if (path === undefined) return openImage(createInMemory(request, from), { writable: true });
  const planned = planImageFile(hostArgument(path), {
    ...request,
    force,
    from: from === undefined ? undefined : { file: hostArgument(from) },
  });
  try {
    finish(planned.write());
  } finally {
    planned.close();
  }
  return openImage(path, { writable: true });
}

/** Checks an image, as `fsck` does. Damage is in the result; it throws only if it could not check. */
export function checkImage(image: ImageLike): CheckResult {
  return checkSource(sourceOf(image), {}).result;
}

/** Repairs an image in one transaction, as `fsck --repair` does. The findings are those that remain. */
export function repairImage(image: ImageLike, options: { dryRun?: boolean } = {}): RepairResult {
  const { result, remedies, failures } = finish(openForRepair(sourceOf(image), options).run());
  return { ...result, remedies, failures };
}

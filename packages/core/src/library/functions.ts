import { asBuffer } from "../base/buffers";
import { refusal } from "../base/errors";
import { finish } from "../base/steps";
import { checkSource } from "../check/check";
import type { CheckResult } from "../check/findings";
import { openVolume } from "../check/open";
import { buildImage, type BuildRequest, holdsAttributes, planImage } from "../create/build";
import { openContent } from "../create/content";
import { planImageFile } from "../create/on-host";
import { MemoryDevice } from "../device/device";
import { DEFAULT_FORMAT, formatNamed } from "../formats";
import { temporaryDirectory } from "../host/files";
import { openForRepair } from "../repair/repair";
import { type ImageSource, labelOf } from "../volume/identify";
import { hostArgument, wholeNumber } from "./arguments";
import { Image } from "./image";

/** An image file's path, or an image's bytes, which are changed in place. */
export type ImageLike = string | URL | Uint8Array;

/** For a disk image. With neither, the only known file system on it is used. */
export interface PlaceOptions {
  partition?: number;
  /** In bytes. */
  offset?: number;
}

export interface OpenOptions extends PlaceOptions {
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
  /** A host folder, a tar archive or another image to fill it from. */
  from?: string | URL;
  /** For simplefs, which has two. */
  magic?: number;
  /** For ext2, ext3 and ext4. */
  label?: string;
  uuid?: string;
  /** Replace a file that holds data. */
  force?: boolean;
}

export interface RepairResult extends CheckResult {
  /** What was done, or with `dryRun` would be. */
  remedies: string[];
  /** What was tried and could not be done, and why. */
  failures: string[];
}

function placeOf({ partition, offset }: PlaceOptions): PlaceOptions {
  return { partition: wholeNumber("partition", partition), offset: wholeNumber("offset", offset) };
}

function sourceOf(image: ImageLike): ImageSource {
  return image instanceof Uint8Array ? image : hostArgument(image);
}

/** Opens an image of any format. Close it when done. */
export function openImage(image: ImageLike, options: OpenOptions = {}): Image {
  const volume = openVolume(sourceOf(image), {
    ...placeOf(options),
    writable: options.writable === true,
    lockTimeout: options.lockTimeout,
  });
  return new Image(volume, image instanceof Uint8Array ? asBuffer(image) : undefined);
}

function createInMemory(request: Omit<BuildRequest, "label">, from: CreateOptions["from"]): Buffer {
  if (from === undefined && request.size === undefined) throw refusal("EINVAL", "give a size, or a source to fit");
  const source = openContent(
    { from: from === undefined ? undefined : { file: hostArgument(from) } },
    { scratchDirectory: temporaryDirectory(), attributes: holdsAttributes(request) },
  );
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
    settings: { magic: options.magic, label: options.label, uuid: options.uuid },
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
export function checkImage(image: ImageLike, options: PlaceOptions = {}): CheckResult {
  return checkSource(sourceOf(image), placeOf(options)).result;
}

/** Repairs an image in one transaction, as `fsck --repair` does. The findings are those that remain. */
export function repairImage(image: ImageLike, options: PlaceOptions & { dryRun?: boolean } = {}): RepairResult {
  const { result, remedies, failures } = finish(
    openForRepair(sourceOf(image), { ...placeOf(options), dryRun: options.dryRun }).run(),
  );
  return { ...result, remedies, failures };
}

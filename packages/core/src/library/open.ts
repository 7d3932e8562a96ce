import { asBuffer } from "../base/buffers";
import { refusal } from "../base/errors";
import { byName } from "../base/text";
import { openVolume } from "../check/open";
import { identityOf, statIfPresent } from "../host/files";
import type { HostPath } from "../host/path";
import type { Report } from "../seam/problem";
import type { Access } from "../volume/identify";
import { type ImagePath, ROOT_PATH } from "../volume/paths";
import type { Volume } from "../volume/volume";
import { bytesArgument, hostArgument, type ImageLike, type PathLike, sourceArgument } from "./arguments";
import { Image } from "./image";
import { FLAG, IMAGE_PATH, kind, type Kind } from "./option-kinds";
import { accessOf, type AccessOptions, COMMON_OPTIONS, type CommonOptions } from "./options";
import { lastArgument, objectOf, optionsReader, type Schema } from "./schema";
import { isSet, onlyWith, SHARED_OPTIONS } from "./shared-options";

export interface OpenOptions extends AccessOptions {
  /** Without this, every change fails with EROFS. */
  writable?: boolean;
}

const readOptions = optionsReader<OpenOptions & CommonOptions>(
  "openImage",
  { writable: FLAG, ...COMMON_OPTIONS },
  { dryRun: onlyWith("writable"), undoFile: onlyWith("writable"), salvage: isSet },
);

/** Opens an image of any format. Close it when done. */
export function openImage(image: ImageLike, options: OpenOptions = {}): Image {
  options = readOptions(lastArgument(options, arguments, 2));
  const volume = openVolume(sourceArgument(image), { ...accessOf(options), writable: options.writable === true });
  return new Image(volume, image instanceof Uint8Array ? asBuffer(image) : hostArgument(image), options);
}

export interface PathOptions {
  /** The default is the root directory. */
  path?: PathLike;
  /** `*`, `**`, `?` and `[...]` in the path match as in a shell, unless the path exists exactly as written. */
  wildcards?: boolean;
}

/** A path in an image. An open `Image` stays open, and its transaction covers the call. */
export interface InImage extends PathOptions {
  image: ImageLike | Image;
}

export const PATH_OPTIONS: Schema<PathOptions> = { path: IMAGE_PATH, wildcards: FLAG };

/**
 * Whether a key beside `image` in an operand can be ignored. The result of a build, of an inspection or of a listing
 * may serve as an operand. No result has a key that is true, so such a key was added as an option.
 */
export function isPartOfResult(key: string, operand: Readonly<Record<string, unknown>>): boolean {
  return ["links", "regions", "problems"].some((each) => each in operand) && operand[key] !== true;
}

/**
 * Validates an `{ image, path }` operand for a call with these options. The operand may repeat an option, but not add
 * one.
 */
export function inImage(options: object): Kind<InImage> {
  const image = kind<InImage["image"]>(
    "a path, a Uint8Array or an open Image",
    (value) => typeof value === "string" || [URL, Uint8Array, Image].some((type) => value instanceof type),
  );
  const isHarmless = (key: string, operand: Readonly<Record<string, unknown>>): boolean =>
    isPartOfResult(key, operand) || operand[key] === (options as Record<string, unknown>)[key];
  const isOption = (key: string): boolean => Object.hasOwn(COMMON_OPTIONS, key) || Object.hasOwn(SHARED_OPTIONS, key);
  return objectOf<InImage>({ image, ...PATH_OPTIONS }, { required: ["image"], isHarmless, isOption });
}

/** The options that choose a file system must agree with an open `Image`, if that is the call's only image. */
export function requireAgreement(images: readonly (ImageLike | Image)[], options: AccessOptions): void {
  const [first] = images;
  if (first instanceof Image && images.every((image) => image === first)) Image.requireAgreement(first, options);
}

export function pathOf({ path }: PathOptions): ImagePath {
  return path === undefined ? ROOT_PATH : (bytesArgument(path) as ImagePath);
}

/** The host file of an image, or undefined for an image in memory. */
export function fileOf(image: ImageLike | Image): HostPath | undefined {
  if (image instanceof Image) return Image.fileOf(image);
  return image instanceof Uint8Array ? undefined : hostArgument(image);
}

/** Returns a key that is equal for any two names of the same file. */
function keyOf(image: ImageLike): string | Uint8Array {
  if (image instanceof Uint8Array) return image;
  const stats = statIfPresent(hostArgument(image));
  return stats ? identityOf(stats) : hostArgument(image);
}

/** The images that one call uses. Each is opened once, however often it is named and in whatever spelling. */
export class OpenVolumes {
  private readonly volumes = new Map<string | Uint8Array, Volume>();

  constructor(private readonly access: Access) {}

  /** The first call for an image decides whether it is writable, so open the destination before the sources. */
  open(image: ImageLike | Image, writable: boolean, report?: Report): Volume {
    if (image instanceof Image) {
      if (report) throw refusal("EINVAL", "salvage must open the image itself; give its path or its bytes");
      return Image.volumeOf(image, writable);
    }
    const key = keyOf(image);
    const volume = this.volumes.get(key) ?? openVolume(sourceArgument(image), { ...this.access, writable, report });
    this.volumes.set(key, volume);
    return volume;
  }

  /** Opens the images in a fixed order, so that two commands on the same images cannot deadlock. */
  openAllWritable(images: readonly (ImageLike | Image)[]): Volume[] {
    const nameOf = (image: ImageLike | Image): string =>
      typeof image === "string" || image instanceof URL ? (keyOf(image) as string) : "";
    const ordered = images.map((image) => ({ name: nameOf(image), image })).toSorted(byName);
    return [...new Set(ordered.map(({ image }) => this.open(image, true)))];
  }

  close(except?: Volume): void {
    for (const [key, volume] of this.volumes) {
      if (volume === except) continue;
      this.volumes.delete(key);
      volume.close();
    }
  }
}

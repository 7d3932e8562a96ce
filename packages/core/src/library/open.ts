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
import { accessOf, type AccessOptions } from "./options";

export interface OpenOptions extends AccessOptions {
  /** Without this, every change fails with EROFS. */
  writable?: boolean;
}

/** Opens an image of any format. Close it when done. */
export function openImage(image: ImageLike, options: OpenOptions = {}): Image {
  const volume = openVolume(sourceArgument(image), { ...accessOf(options), writable: options.writable === true });
  return new Image(volume, image instanceof Uint8Array ? asBuffer(image) : hostArgument(image));
}

export interface PathOptions {
  /** The root by default. */
  path?: PathLike;
  /** `*`, `?` and `[...]` in the path match as in a shell, unless it exists as written. */
  wildcards?: boolean;
}

/** A path in an image. An open `Image` stays open, and its transaction covers the call. */
export interface InImage extends PathOptions {
  image: ImageLike | Image;
}

export function pathOf({ path }: PathOptions): ImagePath {
  return path === undefined ? ROOT_PATH : (bytesArgument(path) as ImagePath);
}

/** Undefined for an image in memory. */
export function fileOf(image: ImageLike | Image): HostPath | undefined {
  if (image instanceof Image) return Image.fileOf(image);
  return image instanceof Uint8Array ? undefined : hostArgument(image);
}

/** Equal for two names of one file. */
function keyOf(image: ImageLike): string | Uint8Array {
  if (image instanceof Uint8Array) return image;
  const stats = statIfPresent(hostArgument(image));
  return stats ? identityOf(stats) : hostArgument(image);
}

/** The images that one call uses. Each is opened once, however often it is named and in whatever spelling. */
export class OpenVolumes {
  private readonly volumes = new Map<string | Uint8Array, Volume>();

  constructor(private readonly access: Access) {}

  /** The first opening decides, so open what will be written first. */
  open(image: ImageLike | Image, writable: boolean, report?: Report): Volume {
    if (image instanceof Image) {
      if (report) throw refusal("EINVAL", "salvage must open the image itself; give its path or its bytes");
      return Image.volumeOf(image);
    }
    const key = keyOf(image);
    const volume = this.volumes.get(key) ?? openVolume(sourceArgument(image), { ...this.access, writable, report });
    this.volumes.set(key, volume);
    return volume;
  }

  /** Always in the same order, so that two commands on the same images cannot each hold one and wait for the other. */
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

import { refusal } from "../base/errors";
import { formatsNamed } from "../formats";
import type { Volume } from "../volume/volume";
import type { AccessOptions, PlaceOptions } from "./options";

function locationText({ partition, offset }: PlaceOptions): string {
  return [partition !== undefined && `partition ${partition}`, offset !== undefined && `offset ${offset}`]
    .filter(Boolean)
    .join(" and ");
}

/**
 * An open image already has its format and its location, so an option that names a different one is refused. An image
 * that was opened without a location is the only file system in its file, so any location is accepted for it.
 */
export function requireSameFileSystem(volume: Volume, openedAt: PlaceOptions, options: AccessOptions): void {
  const refuse = (actual: string, wanted: string): never => {
    const advice = "leave out that option, or open the image again with it";
    throw refusal("EINVAL", `${volume.label}: is open with ${actual}, not ${wanted}; ${advice}`);
  };
  const [actual, wanted] = [locationText(openedAt), locationText(options)];
  if (actual && wanted && actual !== wanted) refuse(actual, wanted);
  if (options.format === undefined || options.isImplied) return;
  // Formats with the same superblock are interchangeable here, as ext2 and ext4 are when an image is opened.
  const { name, superblock } = volume.format;
  if (
    !formatsNamed(options.format).some(
      (format) => format.name === name || format.superblock.struct === superblock.struct,
    )
  )
    refuse(`the format ${name}`, options.format);
}

import type { Time } from "../base/time";
import type { Format, Settings } from "../seam/format";
import type { ContentOptions } from "./content";

/** Describes the file system to build. A `Target` says where it is written. */
export interface BuildRequest {
  readonly format: Format;
  /** The name of the image in messages. */
  readonly label: string;
  readonly blockSize?: number | undefined;
  /** The sector size of the disk that will hold the image. Linux cannot mount a file system with smaller blocks. */
  readonly sectorSize?: number | undefined;
  /** The size of the image in bytes. With neither this nor `blocks`, the image is made to fit its content. */
  readonly size?: number | undefined;
  readonly blocks?: number | undefined;
  readonly inodes?: number | undefined;
  /** The free space to add to an image that is made to fit. */
  readonly extra?: { readonly bytes: number } | { readonly percent: number } | undefined;
  readonly settings?: Settings;
  /** Where the files come from. Without it, the file system is empty. */
  readonly content?: ContentOptions | undefined;
  /** In a rebuild, the superblock of the old image. The new image keeps everything in it that does not depend on the size. */
  readonly oldSuperblock?: Buffer | undefined;
  /** The time to use instead of the host's clock. */
  readonly now?: Time | undefined;
  readonly warn?: ((message: string) => void) | undefined;
}

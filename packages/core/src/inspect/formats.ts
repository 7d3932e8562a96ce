import { FORMATS } from "../formats";
import type { FileType } from "../seam/inode";

/** What a format can hold at one block size. Where there is no limit but space, the figure is null. */
export interface BlockSizeLimits {
  blockSize: number;
  maxImageSize: number;
  maxFileSize: number;
  maxDirectoryEntries: number | null;
}

export interface FormatDescription {
  name: string;
  description: string;
  defaultBlockSize: number;
  /** 0 where files have only numbers. */
  maxNameBytes: number;
  /** The characters that a name may hold, where not all are allowed. */
  nameAlphabet: string | null;
  types: FileType[];
  hardLinks: boolean;
  holes: boolean;
  owners: boolean;
  times: boolean;
  blockSizes: BlockSizeLimits[];
}

/** The formats that this release reads and writes. */
export function listFormats(): FormatDescription[] {
  return FORMATS.map((format) => {
    const { limits } = format.sizing(format.defaultBlockSize, {});
    return {
      name: format.name,
      description: format.description,
      defaultBlockSize: format.defaultBlockSize,
      maxNameBytes: limits.numberedBelow === undefined ? limits.maxNameBytes : 0,
      nameAlphabet: limits.alphabet?.description ?? null,
      types: [...limits.types],
      hardLinks: limits.maxLinks > 1,
      holes: limits.holes,
      owners: limits.owners,
      times: limits.times !== undefined,
      blockSizes: format.blockSizes.map((blockSize) => {
        const { maxBlocks, limits: atSize } = format.sizing(blockSize, {});
        return {
          blockSize,
          maxImageSize: maxBlocks * blockSize,
          maxFileSize: atSize.maxFileSize,
          maxDirectoryEntries: Number.isFinite(atSize.maxEntries) ? atSize.maxEntries : null,
        };
      }),
    };
  });
}

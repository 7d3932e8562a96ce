import type { Span } from "../base/run-set";
import { BitField } from "../base/struct";
import { allFormats, formatsNamed } from "../formats";
import type { Format } from "../seam/format";
import type { FileType } from "../seam/inode";

/** The limits of a format at one block size. A value is null if only the free space limits it. */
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
  /** It is 0 if files have numbers instead of names. */
  maxNameBytes: number;
  /** The characters that a name may contain, or null if the format does not restrict them. */
  nameAlphabet: string | null;
  types: FileType[];
  hardLinks: boolean;
  holes: boolean;
  owners: boolean;
  times: boolean;
  blockSizes: BlockSizeLimits[];
}

/** The output of `dumpfs --format FILE --json` when no image is given. */
export interface FormatLayout extends FormatDescription {
  /**
   * The structs at the default block size. For a bit field, `offset` and `size` locate the integer that contains it,
   * and `bits` counts from that integer's lowest bit.
   */
  structs: { name: string; size: number; fields: { name: string; offset: number; size: number; bits?: Span }[] }[];
}

export function formatDescriptions(): FormatDescription[] {
  return allFormats()
    .filter(({ edition }) => edition === undefined)
    .map(summaryOf);
}

export function formatLayout(format: string): FormatLayout {
  const [first] = formatsNamed(format);
  const structs = [first.superblock.struct, ...(first.structs ?? [])].map(({ name, size, fields }) => ({
    name,
    size,
    fields: Object.entries(fields).map(([key, field]) => ({
      name: key,
      offset: field.offset,
      size: field.size,
      ...(field instanceof BitField && { bits: { ...field.bits } }),
    })),
  }));
  return { ...summaryOf(first), structs };
}

function summaryOf(format: Format): FormatDescription {
  const { limits, conventions } = format.sizing(format.defaultBlockSize, {});
  return {
    name: format.name,
    description: format.description,
    defaultBlockSize: format.defaultBlockSize,
    maxNameBytes: conventions.numbering ? 0 : limits.maxNameBytes,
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
}

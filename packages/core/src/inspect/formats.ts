import type { Span } from "../base/run-set";
import { BitField } from "../base/struct";
import { allFormats, formatsNamed } from "../formats";
import type { Format } from "../seam/format";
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

/** As `dumpfs --format FILE --json` with no image. */
export interface FormatLayout extends FormatDescription {
  /** At the default block size. A bit field has `bits`, counted from the lowest of the integer that `offset` and `size` give. */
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

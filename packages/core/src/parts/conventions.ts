// The conventions that most formats follow, and the variants that several formats share.
import { bufferOf } from "../base/text";
import type { Conventions, LinkRules, SizeRules, SymlinkEncoding } from "../seam/conventions";

/** A directory always has a link count of 1. */
export const SINGLE_LINK: LinkRules = {
  own: 1,
  perSubdirectory: false,
  overflowsToOne: false,
  toleratesCount: () => false,
};

/** A directory's links are its entry in its parent, its own ".", and the ".." of each subdirectory. */
export const UNIX_LINKS: LinkRules = { ...SINGLE_LINK, own: 2, perSubdirectory: true };

/** A file has no block past its size. */
export const EXACT_SIZES: SizeRules = {
  blocksAllowed: (size, blockSize) => Math.ceil(size / blockSize),
  warnsOfSpareBlock: false,
  clearsSpareBlock: false,
  ignoresPointersPastSize: false,
  ignoresSlotsPastSize: false,
};

/** A file whose size is a whole number of blocks may have one more block, which an interrupted append leaves behind. */
export function allowNextBlock(size: number, blockSize: number): number {
  return Math.floor(size / blockSize) + 1;
}

/** A symlink's content is exactly its target. */
const PLAIN_SYMLINKS: SymlinkEncoding = {
  overhead: 0,
  encode: bufferOf,
  decode: (content) => (content.includes(0) ? undefined : content),
};

export const BASIC_CONVENTIONS: Conventions = {
  directoryLinks: SINGLE_LINK,
  sizes: EXACT_SIZES,
  blockCounts: { includesMapping: true, acceptsDataOnly: false },
  symlinks: PLAIN_SYMLINKS,
};

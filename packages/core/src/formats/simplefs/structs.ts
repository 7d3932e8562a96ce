import { array, Struct, u32 } from "../../base/struct";

/**
 * Two editions of the course use different magic numbers. A new image gets the first, unless the user chooses the
 * second.
 */
export const MAGICS = [0xc0debabe, 0xf0f03410] as const;
export const BLOCK_SIZE = 4096;

export const SUPERBLOCK = new Struct("superblock", 16, {
  magic: u32(0, "hex"),
  blocks: u32(4),
  inode_blocks: u32(8),
  inodes: u32(12),
});

export const INODE = new Struct("inode", 32, {
  valid: u32(0),
  size: u32(4),
  direct: array(u32(8), 5),
  indirect: u32(28),
});

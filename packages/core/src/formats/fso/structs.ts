import { array, Struct, text, u16, u32 } from "../../base/struct";

export const MAGIC = 0xf50f5025;
export const BLOCK_SIZE = 1024;
export const ROOT = 0;
export const TYPE_DIRECTORY = 4;
export const TYPE_FILE = 8;

export const SUPERBLOCK = new Struct("superblock", 20, {
  magic: u32(0, "hex"),
  block_cnt: u32(4),
  block_size: u16(8),
  bmap_size: u16(10),
  first_inodeblk: u16(12),
  inode_cnt: u16(14),
  inode_blocks: u16(16),
  first_datablk: u16(18),
});

export const INODE = new Struct("inode", 32, {
  type: u16(0, { values: { 0: "free", [TYPE_DIRECTORY]: "directory", [TYPE_FILE]: "file" } }),
  nlinks: u16(2),
  size: u32(4),
  direct: array(u16(8), 11),
  indirect: u16(30),
});

export const SLOT = new Struct("directory slot", 64, {
  inode: u16(0),
  name: text(2, 62),
});

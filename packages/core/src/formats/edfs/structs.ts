import { array, Struct, text, u16, u32, u64, u8 } from "../../base/struct";

export const MAGIC = 0x00133700f00d0037;
export const MAGIC_2021 = 0x00133700f00d0034;
export const SUPERBLOCK_POSITION = 512;
/** The combined size of the boot sector and the superblock. */
export const HEAD_BYTES = 1024;
export const BLOCK_SIZES = [512, 1024, 2048, 4096, 8192];
export const ROOT = 1;

export const SUPERBLOCK = new Struct("superblock", 38, {
  magic: u64(0, "hex"),
  version: u16(8),
  block_size: u16(10),
  n_blocks: u16(12),
  bitmap_start: u32(14),
  bitmap_size: u32(18),
  inode_table_start: u32(22),
  inode_table_size: u32(26),
  inode_table_n_inodes: u32(30),
  root_inumber: u32(34),
});

export const TYPE_FILE = 1;
export const TYPE_DIRECTORY = 2;
export const INDIRECT_FLAG = 0x80;

export const INODE = new Struct("inode", 16, {
  type: u8(0, { values: { 0: "free", 1: "file", 2: "directory", 0x81: "indirect file" } }),
  size: u32(4),
  blocks: array(u16(8), 2),
});

export const INODE_2021 = new Struct("inode", 16, {
  type: u8(0, { values: { 0: "free", 1: "file", 2: "directory" } }),
  size: INODE.fields.size,
  direct: INODE.fields.blocks,
  indirect: u16(12),
});

export const SLOT = new Struct("directory slot", 64, {
  inode: u32(0),
  name: text(4, 60),
});

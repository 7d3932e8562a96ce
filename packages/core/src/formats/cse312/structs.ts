import { array, Struct, text, u16, u32, u64, u8 } from "../../base/struct";

/** The characters "CSE312", followed by the version of the layout, which is 1. */
export const MAGIC = 0x0001_3231_3345_5343;
export const ROOT = 1;
export const TYPE_FILE = 1;
export const TYPE_DIRECTORY = 2;

export const SUPERBLOCK = new Struct("superblock", 112, {
  magic: u64(0, "hex"),
  block_size: u32(8),
  max_inodes: u32(12),
  max_files: u32(16),
  max_directories: u32(20),
  directory_pool_size: u32(24),
  directory_pool_start: u32(28),
  directory_pool_free: u32(32),
  data_pool_size: u32(36),
  data_pool_start: u32(40),
  data_pool_free: u32(44),
  single_pool_size: u32(48),
  single_pool_start: u32(52),
  single_pool_free: u32(56),
  double_pool_size: u32(60),
  double_pool_start: u32(64),
  double_pool_free: u32(68),
  triple_pool_size: u32(72),
  triple_pool_start: u32(76),
  triple_pool_free: u32(80),
  inode_start: u32(84),
  free_inodes: u32(88),
  max_file_size: u32(92),
  max_directory_entries: u32(96),
  files: u32(100),
  directories: u32(104),
  entries_per_block: u32(108),
});

export const INODE = new Struct("inode", 128, {
  type: u8(0, { values: { 0: "free", [TYPE_FILE]: "file", [TYPE_DIRECTORY]: "directory" } }),
  free: u8(1),
  links: u16(2),
  number: u32(4),
  size: u32(8),
  mtime: u64(16, "time"),
  direct: array(u32(24), 2),
  single_indirect: u32(32),
  double_indirect: u32(36),
  triple_indirect: u32(40),
  name: text(64, 60),
});

export const DIRECTORY_HEADER = new Struct("directory header", 64, {
  max_entries: u16(0),
  entries: u16(2),
  full: u8(4),
  free: u8(5),
});

export const SLOT = new Struct("directory slot", 64, {
  name: text(0, 60),
  inode: u32(60),
});

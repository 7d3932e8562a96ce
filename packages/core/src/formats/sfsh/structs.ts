import { array, Struct, u16, u32, u64 } from "../../base/struct";

export const MAGIC = 0x53465348;
export const INODE_MAGIC = 0x494e4f44;
export const BLOCK_SIZES = [1024, 2048, 4096, 8192];
export const VERSION = 1;
export const ROOT = 2;
export const CHECKSUMS = "checksums";
export const FEATURE_CHECKSUMS = 1;
export const STATE_CLEAN = 1;
export const STATE_ERRORS = 2;
export const ON_ERROR_GO_ON = 1;
export const ON_ERROR_READ_ONLY = 2;

export const SUPERBLOCK = new Struct("superblock", 144, {
  magic: u32(0, "hex"),
  version: u32(4),
  total_blocks: u32(8),
  total_inodes: u32(12),
  free_blocks: u32(16),
  free_inodes: u32(20),
  block_size: u32(24),
  blocks_per_group: u32(28),
  inodes_per_group: u32(32),
  created_time: u64(36, "time"),
  last_mount_time: u64(44, "time"),
  mount_count: u32(52),
  max_mount_count: u32(56),
  state: u16(60, { values: { [STATE_CLEAN]: "clean", [STATE_ERRORS]: "errors" } }),
  error_behavior: u16(62, { values: { [ON_ERROR_GO_ON]: "go on", [ON_ERROR_READ_ONLY]: "turn read-only" } }),
  block_bitmap_start: u32(64),
  inode_bitmap_start: u32(68),
  inode_table_start: u32(72),
  data_blocks_start: u32(76),
  features: u32(80, { flags: { checksums: FEATURE_CHECKSUMS } }),
  checksum: u32(140, "hex"),
});

export const INODE = new Struct(
  "inode",
  256,
  {
    magic: u32(0, "hex"),
    mode: u16(4, "octal"),
    links_count: u16(6),
    uid: u32(8),
    gid: u32(12),
    size: u64(16),
    atime: u64(24, "time"),
    mtime: u64(32, "time"),
    ctime: u64(40, "time"),
    blocks_allocated: u32(48),
    direct: array(u32(52), 12),
    indirect: u32(100),
    double_indirect: u32(104),
    checksum: u32(252, "hex"),
  },
  { type: "mode", links: "links_count", blocks: "blocks_allocated" },
);

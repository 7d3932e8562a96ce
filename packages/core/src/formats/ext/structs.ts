import { array, opaque, Struct, text, u16, u32, u64, u8 } from "../../base/struct";
import { COMPAT, INCOMPAT, RO_COMPAT } from "./features";

export const MAGIC = 0xef53;
export const SUPERBLOCK_POSITION = 1024;
export const STATE = { clean: 1, errors: 2 } as const;
export const ON_ERROR_CONTINUE = 1;
export const CREATOR_HURD = 1;
export const HASH_FLAGS = { signed_hash: 1, unsigned_hash: 2 } as const;
export const HASH_VERSIONS = ["legacy", "half_md4", "tea"] as const;

export const SUPERBLOCK = new Struct("superblock", 1024, {
  inodes_count: u32(0x0),
  blocks_count: u32(0x4),
  r_blocks_count: u32(0x8),
  free_blocks_count: u32(0xc),
  free_inodes_count: u32(0x10),
  first_data_block: u32(0x14),
  log_block_size: u32(0x18),
  log_cluster_size: u32(0x1c),
  blocks_per_group: u32(0x20),
  clusters_per_group: u32(0x24),
  inodes_per_group: u32(0x28),
  mtime: u32(0x2c, "time"),
  wtime: u32(0x30, "time"),
  mnt_count: u16(0x34),
  max_mnt_count: u16(0x36),
  magic: u16(0x38, "hex"),
  state: u16(0x3a, { flags: STATE }),
  errors: u16(0x3c, { values: { 1: "continue", 2: "remount read-only", 3: "panic" } }),
  lastcheck: u32(0x40, "time"),
  checkinterval: u32(0x44),
  creator_os: u32(0x48, { values: ["Linux", "Hurd", "Masix", "FreeBSD", "Lites"] }),
  rev_level: u32(0x4c),
  first_ino: u32(0x54),
  inode_size: u16(0x58),
  block_group_nr: u16(0x5a),
  feature_compat: u32(0x5c, { flags: COMPAT }),
  feature_incompat: u32(0x60, { flags: INCOMPAT }),
  feature_ro_compat: u32(0x64, { flags: RO_COMPAT }),
  uuid: opaque(0x68, 16, "uuid"),
  volume_name: text(0x78, 16),
  last_mounted: text(0x88, 64),
  reserved_gdt_blocks: u16(0xce),
  journal_uuid: opaque(0xd0, 16, "uuid"),
  journal_inum: u32(0xe0),
  journal_dev: u32(0xe4),
  last_orphan: u32(0xe8),
  hash_seed: opaque(0xec, 16, "uuid"),
  def_hash_version: u8(0xfc, { values: HASH_VERSIONS }),
  jnl_backup_type: u8(0xfd),
  desc_size: u16(0xfe),
  default_mount_opts: u32(0x100, { flags: { user_xattr: 4, acl: 8 } }),
  first_meta_bg: u32(0x104),
  mkfs_time: u32(0x108, "time"),
  jnl_blocks: array(u32(0x10c), 17),
  blocks_count_hi: u32(0x150),
  r_blocks_count_hi: u32(0x154),
  free_blocks_count_hi: u32(0x158),
  min_extra_isize: u16(0x15c),
  want_extra_isize: u16(0x15e),
  flags: u32(0x160, { flags: HASH_FLAGS }),
  raid_stride: u16(0x164),
  mmp_block: u64(0x168),
  raid_stripe_width: u32(0x170),
  log_groups_per_flex: u8(0x174),
  checksum_type: u8(0x175),
  kbytes_written: u64(0x178),
  error_count: u32(0x194),
  usr_quota_inum: u32(0x240),
  grp_quota_inum: u32(0x244),
  overhead_clusters: u32(0x248),
  backup_bgs: array(u32(0x24c), 2),
  prj_quota_inum: u32(0x26c),
  checksum_seed: u32(0x270, "hex"),
  encoding: u16(0x27c),
  encoding_flags: u16(0x27e),
  orphan_file_inum: u32(0x280),
  checksum: u32(0x3fc, "hex"),
});

export type SuperblockValues = ReturnType<typeof SUPERBLOCK.read>;

export const GROUP_FLAGS = { inode_uninit: 1, block_uninit: 2, inode_zeroed: 4 } as const;

/** Only the first 32 bytes exist without the 64bit feature. */
export const DESCRIPTOR = new Struct("group descriptor", 64, {
  block_bitmap: u32(0x0),
  inode_bitmap: u32(0x4),
  inode_table: u32(0x8),
  free_blocks_count: u16(0xc),
  free_inodes_count: u16(0xe),
  used_dirs_count: u16(0x10),
  flags: u16(0x12, { flags: GROUP_FLAGS }),
  block_bitmap_csum: u16(0x18, "hex"),
  inode_bitmap_csum: u16(0x1a, "hex"),
  itable_unused: u16(0x1c),
  checksum: u16(0x1e, "hex"),
  block_bitmap_hi: u32(0x20),
  inode_bitmap_hi: u32(0x24),
  inode_table_hi: u32(0x28),
  free_blocks_count_hi: u16(0x2c),
  free_inodes_count_hi: u16(0x2e),
  used_dirs_count_hi: u16(0x30),
  itable_unused_hi: u16(0x32),
  block_bitmap_csum_hi: u16(0x38, "hex"),
  inode_bitmap_csum_hi: u16(0x3a, "hex"),
});

/** The fields of a descriptor that hold locations. */
export const LOCATION_FIELDS = ["block_bitmap", "inode_bitmap", "inode_table"] as const;
export type GroupTable = (typeof LOCATION_FIELDS)[number];

export const RESERVED_INODES = { badBlocks: 1, root: 2, bootLoader: 5, resize: 7, journal: 8 } as const;
export const QUOTA_INODES: readonly number[] = [3, 4];
export const FIRST_ORDINARY_INODE = 11;
export const MAX_LINKS = 65_000;
export const SMALL_INODE_BYTES = 128;
/** How much of a large inode the fields below take, past the first 128 bytes. */
export const EXTRA_BYTES = 32;

export const INODE_FLAGS = {
  immutable: 0x10,
  append_only: 0x20,
  encrypted: 0x800,
  index: 0x1000,
  imagic: 0x2000,
  huge_file: 0x40000,
  extents: 0x80000,
  verity: 0x100000,
  ea_inode: 0x200000,
  inline_data: 0x10000000,
  project_inherit: 0x20000000,
  casefold: 0x40000000,
} as const;

/** The flags that chattr sets, and that do not affect how the content is stored. */
export const USER_FLAGS = 0x2283c0ff;

export const INODE = new Struct("inode", 256, {
  mode: u16(0x0, "octal"),
  uid: u16(0x2),
  size: u32(0x4),
  atime: u32(0x8, "time"),
  ctime: u32(0xc, "time"),
  mtime: u32(0x10, "time"),
  dtime: u32(0x14, "time"),
  gid: u16(0x18),
  links_count: u16(0x1a),
  blocks: u32(0x1c),
  flags: u32(0x20, { flags: INODE_FLAGS }),
  version: u32(0x24),
  direct: array(u32(0x28), 12),
  indirect: u32(0x58),
  double_indirect: u32(0x5c),
  triple_indirect: u32(0x60),
  generation: u32(0x64),
  file_acl: u32(0x68),
  size_high: u32(0x6c),
  faddr: u32(0x70),
  blocks_high: u16(0x74),
  file_acl_high: u16(0x76),
  uid_high: u16(0x78),
  gid_high: u16(0x7a),
  checksum_lo: u16(0x7c, "hex"),
  extra_isize: u16(0x80),
  checksum_hi: u16(0x82, "hex"),
  ctime_extra: u32(0x84),
  mtime_extra: u32(0x88),
  atime_extra: u32(0x8c),
  crtime: u32(0x90, "time"),
  crtime_extra: u32(0x94),
  projid: u32(0x9c),
});

/**
 * The 60 bytes of block pointers. They may instead hold the root of an extent tree, a symlink's target or a small file.
 */
export const BLOCK_AREA = opaque(0x28, 60);

export const EXTENT_MAGIC = 0xf30a;
export const EXTENT_HEADER = new Struct("extent header", 12, {
  magic: u16(0, "hex"),
  entries: u16(2),
  max: u16(4),
  depth: u16(6),
  generation: u32(8),
});
export const EXTENT_INDEX = new Struct("extent index", 12, { file_block: u32(0), child: u32(4), child_hi: u16(8) });
export const EXTENT = new Struct("extent", 12, { file_block: u32(0), length: u16(4), start_hi: u16(6), start: u32(8) });
export const CHECKSUM_TAIL = new Struct("checksum", 4, { checksum: u32(0, "hex") });

/** Holds a directory block's checksum. To a driver that does not support checksums, it looks like an unused record. */
export const DIRECTORY_TAIL = new Struct("directory tail", 12, {
  inode: u32(0),
  record_length: u16(4),
  marker: u16(6, "hex"),
  checksum: u32(8, "hex"),
});
export const DIRECTORY_TAIL_MARKER = 0xde00;

export const INDEX_INFO = new Struct("index root", 8, {
  reserved: u32(0),
  hash_version: u8(4, { values: HASH_VERSIONS }),
  info_length: u8(5),
  indirect_levels: u8(6),
  flags: u8(7),
});
/** These counts take the place of the first entry's hash, which is always 0. */
export const INDEX_COUNTS = new Struct("index counts", 8, { limit: u16(0), count: u16(2), block: u32(4) });
export const INDEX_ENTRY = new Struct("index entry", 8, { hash: u32(0, "hex"), block: u32(4) });

export const ATTRIBUTE_MAGIC = 0xea020000;
export const ATTRIBUTE_HEADER = new Struct("attribute header", 32, {
  magic: u32(0, "hex"),
  refcount: u32(4),
  blocks: u32(8),
  hash: u32(12, "hex"),
  checksum: u32(16, "hex"),
});
export const ATTRIBUTE_ENTRY = new Struct("attribute entry", 16, {
  name_length: u8(0),
  name_index: u8(1),
  value_offset: u16(2),
  value_inode: u32(4),
  value_size: u32(8),
  hash: u32(12, "hex"),
});

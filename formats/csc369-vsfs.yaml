# yaml-language-server: $schema=schema.json
version: 1
name: csc369-vsfs
title: the Very Simple File System of the University of Toronto's CSC369
block_size: 4096

typedefs: { vsfs_blk_t: uint32_t, vsfs_ino_t: uint32_t }
constants: { VSFS_INO_MAX: 32768, VSFS_NAME_MAX: 252, VSFS_NUM_DIRECT: 5 }

superblock:
  fields: |
    uint64_t magic;
    uint64_t size;
    uint32_t num_inodes;
    uint32_t free_inodes;
    vsfs_blk_t num_blocks;
    vsfs_blk_t free_blocks;
    vsfs_blk_t data_region;
  magic: 0xC5C369A4C5C369A4
  rules:
    - size == num_blocks * BLOCK_SIZE

blocks: num_blocks
inodes: num_inodes
default_inodes: round_up(BLOCKS / 4 + 1, 64)

regions:
  inode_bitmap: { count: 1 }
  block_bitmap: { count: 1 }
  inode_table: {}
  data: { start: data_region }

bitmaps: { padding: 1 }

inode:
  fields: |
    mode_t mode;
    uint32_t nlink;
    vsfs_blk_t blocks;
    uint64_t size;
    struct timespec mtime;
    vsfs_blk_t direct[VSFS_NUM_DIRECT];
    vsfs_blk_t indirect;
  root: 0
  free: bitmap
  blocks_count: data
  pointers_count: within-size

directory:
  fields: |
    vsfs_ino_t ino;
    char name[VSFS_NAME_MAX];
  unused: VSFS_INO_MAX
  dots: true
  size: blocks

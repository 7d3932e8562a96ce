# yaml-language-server: $schema=schema.json
version: 1
name: ufs
title: the Unix file system of OSTEP's distributed file system project, and of UC Davis's ECS 150
block_size: 4096

superblock:
  fields: |
    int inode_bitmap_addr, inode_bitmap_len;
    int data_bitmap_addr, data_bitmap_len;
    int inode_region_addr, inode_region_len;
    int data_region_addr, data_region_len;
    int num_inodes, num_data;
  mkfs:
    num_data: data_region_len
  # There is no magic number, so these are also how an image is recognised.
  rules:
    - inode_bitmap_addr == 1
    - data_bitmap_addr == inode_bitmap_addr + inode_bitmap_len
    - inode_region_addr == data_bitmap_addr + data_bitmap_len
    - data_region_addr == inode_region_addr + inode_region_len
    - num_data == data_region_len

blocks: data_region_addr + data_region_len
inodes: num_inodes
default_blocks: 36
default_inodes: max(32, BLOCKS / 2 / 32 * 32)

regions:
  inode_bitmap: { start: inode_bitmap_addr, count: inode_bitmap_len }
  block_bitmap: { start: data_bitmap_addr, count: data_bitmap_len, first: data_region_addr }
  inode_table: { start: inode_region_addr, count: inode_region_len }
  data: { start: data_region_addr, count: data_region_len }

inode:
  fields: |
    int type;
    int size;
    unsigned int direct[30];
  root: 0
  types: { 0: directory, 1: file }
  free: bitmap
  pointers_count: within-size

directory:
  fields: |
    char name[28];
    int inum;
  unused: -1
  dots: true
  size: slots

editions:
  # Item n is bit 31 - n % 32 of a 32-bit word.
  ostep:
    bitmaps: { bit_order: high-first, word_bytes: 4 }

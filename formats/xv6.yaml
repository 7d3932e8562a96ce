# yaml-language-server: $schema=schema.json
version: 1
name: xv6
title: xv6, for RISC-V
block_size: 1024
constants: { NDIRECT: 12 }

superblock:
  at: BLOCK_SIZE
  fields: |
    uint magic, size, nblocks, ninodes, nlog, logstart, inodestart, bmapstart;
    uint ndirect @ 1020;
  magic: 0x10203040
  mkfs:
    nlog: 31
    nblocks: size - data.start
    # inodekit writes this marker in bytes that no kernel reads. Without it, this edition could not be distinguished
    # from the lab's edition until a file had more than 11 blocks.
    ndirect: "(size == 200000) == (NDIRECT == 11) ? 0 : NDIRECT"
  rules:
    - logstart == 2
    - inodestart == logstart + nlog
    - bmapstart == inode_table.end
    - nblocks == size - data.start
  likely: ndirect == NDIRECT || (ndirect == 0 && (size == 200000) == (NDIRECT == 11))

blocks: size
inodes: ninodes
default_blocks: 2000
default_inodes: 200

regions:
  log: { start: logstart, count: nlog, replay: xv6 }
  inode_table: { start: inodestart, count: ninodes / (BLOCK_SIZE / INODE_SIZE) + 1 }
  block_bitmap: { start: bmapstart, count: size / (8 * BLOCK_SIZE) + 1 }

inode:
  fields: |
    short type, major, minor, nlink;
    uint size;
    uint addrs[13];
  root: 1
  types: { 1: directory, 2: file, 3: character-device }
  pointers: { direct: "addrs[0..11]", indirect: "addrs[12]" }
  spare_block: after-whole
  unlinked: lingers

directory:
  fields: |
    ushort inum;
    char name[14];
  name_ends_in_nul: false
  dots: true
  links: subdirectories + 1
  size: slots-rounded

editions:
  lab:
    name: xv6-lab
    title: xv6 after MIT's "fs" lab, with large files and symlinks
    constants: { NDIRECT: 11 }
    default_blocks: 200000
    inode:
      types: { 1: directory, 2: file, 3: character-device, 4: symlink }
      pointers: { direct: "addrs[0..10]", indirect: "addrs[11]", double: "addrs[12]" }
      max_symlink: 127
      symlink_ends_in_nul: true

  x86:
    name: xv6-x86
    title: xv6 for x86, from 2015
    block_size: 512
    default_blocks: 1000
    if_larger: the stock kernel panics at block 1000; raise FSSIZE in its param.h to match
    superblock:
      fields: uint size, nblocks, ninodes, nlog, logstart, inodestart, bmapstart;
      magic: null
      mkfs: { nlog: 30, nblocks: size - data.start }
      only_if: inodestart != 0
      likely: null

  x86-2011:
    name: xv6-2011
    title: xv6 for x86, from 2011 to 2015
    block_size: 512
    default_blocks: 1024
    superblock:
      fields: uint size, nblocks, ninodes, nlog;
      magic: null
      mkfs: { nlog: 30, nblocks: size - nlog - data.start }
      rules: [nblocks == size - nlog - data.start]
      only_if: nlog != 0
      likely: null
    regions:
      inode_table: { count: ninodes / 8 + 1 }
      block_bitmap: { count: size / (8 * BLOCK_SIZE) + 1 }
      data: {}
      log: { start: size - nlog, count: nlog, replay: xv6, marked: false }

  old:
    name: xv6-old
    title: xv6 with no log, as in OSTEP's checker exercise
    block_size: 512
    default_blocks: 1024
    superblock:
      fields: uint size, nblocks, ninodes;
      magic: null
      mkfs: { nblocks: size - data.start }
      rules: [nblocks == size - data.start]
      likely: null
    regions:
      inode_table: { count: ninodes / 8 + 1 }
      block_bitmap: { count: size / (8 * BLOCK_SIZE) + 1 }
    # The exercise counts an inode with no links and no name as a fault.
    inode: { unlinked: null }
    directory: { links: up to subdirectories + 1 }

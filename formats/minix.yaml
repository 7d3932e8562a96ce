# yaml-language-server: $schema=schema.json
version: 1
name: minix1
title: MINIX, version 1
block_size: 1024
constants: { NAME_BYTES: 30 }

superblock:
  at: 1024
  fields: |
    u16 ninodes, nzones, imap_blocks, zmap_blocks, firstdatazone, log_zone_size;
    u32 max_size;
    u16 magic, state;
  magic: 0x138F
  mkfs:
    zmap_blocks: &zmap ceil((BLOCKS - 1 - imap_blocks - inode_table.count) / (8 * BLOCK_SIZE + 1))
    max_size: 268966912
    state: 1

blocks: nzones
inodes: ninodes
zone: 1 << log_zone_size
default_inodes: "round_up(BLOCKS / (BLOCKS > 2097152 ? 16 : BLOCKS > 524288 ? 8 : 3), BLOCK_SIZE / INODE_SIZE)"

regions:
  inode_bitmap: { start: 2, count: imap_blocks }
  block_bitmap: { count: zmap_blocks, first: firstdatazone - 1 }
  inode_table: { first: 1 }
  data: { start: firstdatazone }

bitmaps: { padding: 1 }

inode:
  fields: |
    u16 mode, uid;
    u32 size, mtime;
    u8 gid, nlinks;
    u16 zone[9];
  root: 1
  free: bitmap
  holds: [file, directory, symlink, character-device, block-device, fifo, socket]
  pointers: { direct: "zone[0..6]", indirect: "zone[7]", double: "zone[8]" }
  device: zone[0]
  holes: true
  max_links: 250

directory:
  fields: |
    u16 inode;
    char name[NAME_BYTES];
  name_ends_in_nul: false
  dots: true
  size: slots

editions:
  "14":
    constants: { NAME_BYTES: 14 }
    superblock: { magic: 0x137F }

  "2":
    name: minix2
    title: &title2 MINIX, version 2
    superblock:
      fields: &fields2 |
        u16 ninodes, nzones, imap_blocks, zmap_blocks, firstdatazone, log_zone_size;
        u32 max_size;
        u16 magic, state;
        u32 zones;
      magic: 0x2478
      mkfs: &mkfs2 { zmap_blocks: *zmap, max_size: 2147483647, state: 1 }
    blocks: zones
    inode: &inode2
      fields: |
        u16 mode, nlinks, uid, gid;
        u32 size, atime, mtime, ctime;
        u32 zone[10];
      pointers: { direct: "zone[0..6]", indirect: "zone[7]", double: "zone[8]", triple: "zone[9]" }
      max_links: 65530
      max_size: 2147483647

  "2:14":
    name: minix2
    title: *title2
    constants: { NAME_BYTES: 14 }
    superblock: { fields: *fields2, magic: 0x2468, mkfs: *mkfs2 }
    blocks: zones
    inode: *inode2

  "3":
    name: minix3
    title: MINIX, version 3
    block_size: { field: block_size, sizes: [1024, 2048, 4096, 8192], default: 1024 }
    superblock:
      fields: |
        u32 ninodes;
        u16 pad0, imap_blocks, zmap_blocks, firstdatazone, log_zone_size, flags;
        u32 max_size, zones;
        u16 magic, pad1, block_size;
        u8 disk_version;
      magic: 0x4D5A
      mkfs: { zmap_blocks: *zmap, max_size: 2147483647, flags: 1 }
    blocks: zones
    inode: *inode2
    directory:
      fields: |
        u32 inode;
        char name[60];

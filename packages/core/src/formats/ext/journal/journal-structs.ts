import { opaque, Struct, u32be, u8 } from "../../../base/struct";

// The journal's own structures are big-endian, unlike everything else in the format.

export const JOURNAL_MAGIC = 0xc03b3998;
export const BLOCK_TYPES = { descriptor: 1, commit: 2, superblockV1: 3, superblockV2: 4, revoke: 5 } as const;
/** With this compatible feature, each commit block has a checksum of its whole transaction. */
export const SUMS_TRANSACTIONS = 0x1;
export const JOURNAL_FEATURES = {
  revoke: 0x1,
  wide: 0x2,
  asyncCommit: 0x4,
  checksumV2: 0x8,
  checksumV3: 0x10,
  fastCommit: 0x20,
} as const;
export const TAG_FLAGS = { escaped: 1, sameUuid: 2, last: 8 } as const;

export const HEADER = new Struct("journal block header", 12, { magic: u32be(0), type: u32be(4), sequence: u32be(8) });

export const JOURNAL_SUPERBLOCK = new Struct("journal superblock", 1024, {
  ...HEADER.fields,
  block_size: u32be(0xc),
  blocks: u32be(0x10),
  first: u32be(0x14),
  first_sequence: u32be(0x18),
  start: u32be(0x1c),
  errno: u32be(0x20),
  feature_compat: u32be(0x24),
  feature_incompat: u32be(0x28),
  feature_ro_compat: u32be(0x2c),
  uuid: opaque(0x30, 16, "uuid"),
  users: u32be(0x40),
  checksum_type: u8(0x50),
  fast_commit_blocks: u32be(0x54),
  checksum: u32be(0xfc),
});

export const COMMIT = new Struct("journal commit", 60, {
  ...HEADER.fields,
  checksum_type: u8(12),
  checksum: u32be(16),
  seconds: u32be(52),
});
export const REVOKE_BYTES_USED = u32be(12);

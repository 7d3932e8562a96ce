// Validates the settings for a new ext file system, and turns them into a `Design`.
import { refusal } from "../../../base/errors";
import { clamp, isPowerOfTwo, KIB, listed, MIB, roughSize } from "../../../base/quantities";
import type { Settings } from "../../../seam/format";
import { ALL_FEATURES, DEFAULT_FEATURES, type Feature, type Features, type Generation } from "../features";
import { geometryOf } from "../groups/geometry";
import { parseUuid, setName } from "../groups/identity";
import { FEWEST_JOURNAL_BLOCKS } from "../journal/journal";
import {
  EXTRA_BYTES,
  HASH_FLAGS,
  HASH_VERSIONS,
  MAGIC,
  ON_ERROR_CONTINUE,
  SMALL_INODE_BYTES,
  STATE,
  SUPERBLOCK,
} from "../structs";
import { mountOptionBits } from "./mount-options";
import type { ExtSettings, Tuning } from "./tuning";

/** Everything that is chosen for a new file system, apart from its size. */
export interface Design {
  readonly blockSize: number;
  readonly features: Features;
  readonly revision: number;
  readonly inodeSize: number;
  readonly blocksPerGroup: number;
  readonly bytesPerInode: number | undefined;
  /** The percentage of blocks that are reserved for root. */
  readonly reserve: number;
  /** The journal length that the user asked for. In a rebuild, it is the length of the old journal. */
  readonly journalBlocks: number | undefined;
  readonly tuning: Tuning | undefined;
  /** Set only in a rebuild. */
  readonly oldSuperblock: Buffer | undefined;
  /** The initial superblock, with the fields that do not depend on the size. */
  readonly superblock: Buffer;
  /** Which of these fields the user did not set, so that they are generated when the image is written. */
  readonly generates: Readonly<Record<"uuid" | "hash_seed", boolean>>;
}

const { fields } = SUPERBLOCK;
const DEFAULT_INODE_BYTES = 256;
const DEFAULT_GROUPS_PER_FLEX = 16;
const NO_MOUNT_LIMIT = 0xffff;
const MAX_JOURNAL_BLOCKS = 10_240_000;

/** The features that `-O` may turn on or off. */
const CHOOSABLE: readonly Feature[] = [
  ...DEFAULT_FEATURES.ext4,
  "metadata_csum_seed",
  "uninit_bg",
  "meta_bg",
  "sparse_super2",
  "large_dir",
  "inline_data",
  "orphan_file",
  "fast_commit",
  "stable_inodes",
  "project",
  "encrypt",
  "casefold",
  "verity",
  "ea_inode",
];

const ALIASES = new Map<string, Feature>([
  ["extents", "extent"],
  ["gdt_csum", "uninit_bg"],
  ["uninit_groups", "uninit_bg"],
]);

const DEPENDENCIES: [feature: Feature, needed: Feature][] = [
  ["64bit", "extent"],
  ["metadata_csum_seed", "metadata_csum"],
  ["resize_inode", "sparse_super"],
  ["verity", "extent"],
];

function requireThat(condition: boolean, message: string): void {
  if (!condition) throw refusal("EINVAL", message);
}

/** Returns the default features of ext2, ext3 or ext4, changed by a list such as "^has_journal,^64bit". */
function chosenFeatures(
  generation: Generation,
  { features: changes = [], journalSize, tuning }: ExtSettings,
): Set<Feature> {
  const features = new Set(tuning?.revision === 0 ? [] : DEFAULT_FEATURES[generation]);
  for (const change of changes) {
    const written = change.replace(/^[\^+-]/, "").toLowerCase();
    const name = ALIASES.get(written) ?? (written as Feature);
    const isOn = !/^[\^-]/.test(change);
    if (written === "none" || written === "clear") features.clear();
    else if (!isOn && ALL_FEATURES.includes(name)) features.delete(name);
    else if (CHOOSABLE.includes(name)) features.add(name);
    else
      throw refusal(
        "EINVAL",
        `the feature "${written}" cannot be chosen; the available features are ${listed(CHOOSABLE, "and")}`,
      );
  }
  if (journalSize !== undefined) features.add("has_journal");
  if (tuning?.growsTo !== undefined) features.add("resize_inode");
  const unmet = DEPENDENCIES.find(([feature, needed]) => features.has(feature) && !features.has(needed));
  if (unmet) throw refusal("EINVAL", `${unmet[0]} needs ${unmet[1]}; add -O ^${unmet[0]}, or keep ${unmet[1]}`);
  requireThat(
    !features.has("meta_bg") || !features.has("resize_inode"),
    "meta_bg cannot be combined with resize_inode; add -O ^resize_inode",
  );
  requireThat(tuning?.revision !== 0 || features.size === 0, "revision 0 has no features and no journal; use -r 1");
  requireThat(
    !tuning || !features.has("orphan_file") || features.has("has_journal"),
    "orphan_file needs a journal; add -j, or leave out orphan_file",
  );
  if (features.has("metadata_csum")) features.delete("uninit_bg");
  return features;
}

function chosenInodeSize({ inodeSize, tuning }: ExtSettings, blockSize: number, features: Features): number {
  const maximum = tuning?.revision === 0 ? SMALL_INODE_BYTES : blockSize;
  const size = inodeSize ?? Math.min(DEFAULT_INODE_BYTES, maximum);
  requireThat(
    isPowerOfTwo(size, SMALL_INODE_BYTES, maximum),
    `an inode cannot have ${size} bytes; choose a power of two from ${SMALL_INODE_BYTES} to ${maximum}`,
  );
  const needsLargeInodes = (["inline_data", "project"] as const).find((feature) => features.has(feature));
  requireThat(!needsLargeInodes || size > SMALL_INODE_BYTES, `${needsLargeInodes} needs larger inodes; use -I 256`);
  return size;
}

function chosenJournal({ journalSize }: ExtSettings, blockSize: number): number | undefined {
  const blocks = journalSize === undefined ? undefined : Math.ceil(journalSize / blockSize);
  const range = [FEWEST_JOURNAL_BLOCKS, MAX_JOURNAL_BLOCKS].map((count) => roughSize(count * blockSize)).join(" to ");
  requireThat(
    blocks === undefined || blocks === clamp(blocks, FEWEST_JOURNAL_BLOCKS, MAX_JOURNAL_BLOCKS),
    `with blocks of ${blockSize} bytes the journal must be from ${range}; choose a size in that range`,
  );
  return blocks;
}

function superblockFor({ label = "", uuid, tuning = {} }: ExtSettings, features: Features, inodeSize: number): Buffer {
  const { groupsPerFlex = DEFAULT_GROUPS_PER_FLEX, stride = 0, stripeWidth = 0, hashSeed } = tuning;
  const isFlexible = features.has("flex_bg");
  requireThat(isFlexible || tuning.groupsPerFlex === undefined, "-G needs flex_bg; leave it out, or add -O flex_bg");
  requireThat(isPowerOfTwo(groupsPerFlex, 1, 2 ** 31), `-G takes a power of two, not ${groupsPerFlex}`);
  requireThat(stride < 2 ** 16 && stripeWidth < 2 ** 32, "the stride or stripe width is too large for its field");
  const { hashAlgorithm = "half_md4" } = tuning;
  const hashVersion = HASH_VERSIONS.findIndex((name) => name === hashAlgorithm.toLowerCase());
  requireThat(hashVersion >= 0, `there is no hash algorithm "${hashAlgorithm}"; choose ${listed(HASH_VERSIONS, "or")}`);
  const bytes = Buffer.alloc(SUPERBLOCK.size);
  const extraBytes = inodeSize > SMALL_INODE_BYTES ? EXTRA_BYTES : 0;
  SUPERBLOCK.write(bytes, {
    magic: MAGIC,
    state: STATE.clean,
    errors: tuning.onError ?? ON_ERROR_CONTINUE,
    max_mnt_count: NO_MOUNT_LIMIT,
    def_hash_version: hashVersion,
    flags: HASH_FLAGS.signed_hash,
    default_mount_opts: tuning.revision === 0 ? 0 : mountOptionBits(tuning.mountOptions),
    min_extra_isize: extraBytes,
    want_extra_isize: extraBytes,
    log_groups_per_flex: isFlexible ? Math.log2(groupsPerFlex) : 0,
    checksum_type: Number(features.has("metadata_csum")),
    raid_stride: stride,
    raid_stripe_width: stripeWidth,
    encoding: Number(features.has("casefold")),
    encoding_flags: Number(features.has("casefold") && tuning.hasStrictEncoding === true),
  });
  setName(bytes, "volume_name", label);
  setName(bytes, "last_mounted", tuning.lastMounted ?? "");
  if (uuid !== undefined) fields.uuid.slice(bytes).set(parseUuid(uuid));
  if (hashSeed !== undefined) fields.hash_seed.slice(bytes).set(parseUuid(hashSeed));
  return bytes;
}

function designForRebuild(oldSuperblock: Buffer): Design {
  const { blockSize, features, inodeSize, blocksPerGroup, blockCount, stored } = geometryOf(oldSuperblock);
  return {
    blockSize,
    features,
    revision: stored.rev_level,
    inodeSize,
    blocksPerGroup,
    bytesPerInode: undefined,
    reserve: (100 * stored.r_blocks_count) / blockCount,
    journalBlocks: Math.floor(fields.jnl_blocks.at(oldSuperblock, 16) / blockSize) || undefined,
    tuning: undefined,
    oldSuperblock,
    superblock: oldSuperblock,
    generates: { uuid: false, hash_seed: false },
  };
}

/** Returns the design for these settings. It throws if the settings are invalid at every size. */
export function designFor(generation: Generation, blockSize: number, given: Settings, oldSuperblock?: Buffer): Design {
  if (oldSuperblock) return designForRebuild(oldSuperblock);
  // Only the mke2fs drop-in sets `tuning`, and the compiler checks its type there.
  const settings = given as ExtSettings;
  const { reserve = 5, bytesPerInode, tuning } = settings;
  const { revision = 1, blocksPerGroup = 8 * blockSize } = tuning ?? {};
  requireThat(revision <= 1, `there is no revision ${revision}; choose 0 or 1`);
  requireThat(reserve >= 0 && reserve <= 50, `${reserve}% cannot be reserved; choose from 0 to 50`);
  requireThat(
    bytesPerInode === undefined || bytesPerInode === clamp(bytesPerInode, KIB, 64 * MIB),
    `${bytesPerInode} bytes per inode is out of range; choose from 1K to 64M`,
  );
  requireThat(
    blocksPerGroup % 8 === 0 && blocksPerGroup === clamp(blocksPerGroup, 256, 8 * blockSize),
    `a group cannot have ${blocksPerGroup} blocks; choose a multiple of 8 from 256 to ${8 * blockSize}`,
  );
  const features = chosenFeatures(generation, settings);
  const inodeSize = chosenInodeSize(settings, blockSize, features);
  return {
    blockSize,
    features,
    revision,
    inodeSize,
    blocksPerGroup,
    bytesPerInode,
    reserve,
    journalBlocks: chosenJournal(settings, blockSize),
    tuning,
    oldSuperblock,
    superblock: superblockFor(settings, features, inodeSize),
    generates: { uuid: settings.uuid === undefined, hash_seed: tuning?.hashSeed === undefined },
  };
}

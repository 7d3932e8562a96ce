export const COMPAT = {
  dir_prealloc: 0x1,
  imagic_inodes: 0x2,
  has_journal: 0x4,
  ext_attr: 0x8,
  resize_inode: 0x10,
  dir_index: 0x20,
  lazy_bg: 0x40,
  snapshot_bitmap: 0x100,
  sparse_super2: 0x200,
  fast_commit: 0x400,
  stable_inodes: 0x800,
  orphan_file: 0x1000,
} as const;

export const INCOMPAT = {
  compression: 0x1,
  filetype: 0x2,
  needs_recovery: 0x4,
  journal_dev: 0x8,
  meta_bg: 0x10,
  extent: 0x40,
  "64bit": 0x80,
  mmp: 0x100,
  flex_bg: 0x200,
  ea_inode: 0x400,
  dirdata: 0x1000,
  metadata_csum_seed: 0x2000,
  large_dir: 0x4000,
  inline_data: 0x8000,
  encrypt: 0x10000,
  casefold: 0x20000,
} as const;

export const RO_COMPAT = {
  sparse_super: 0x1,
  large_file: 0x2,
  huge_file: 0x8,
  uninit_bg: 0x10,
  dir_nlink: 0x20,
  extra_isize: 0x40,
  snapshot: 0x80,
  quota: 0x100,
  bigalloc: 0x200,
  metadata_csum: 0x400,
  replica: 0x800,
  "read-only": 0x1000,
  project: 0x2000,
  shared_blocks: 0x4000,
  verity: 0x8000,
  orphan_present: 0x10000,
} as const;

export type Feature = keyof typeof COMPAT | keyof typeof INCOMPAT | keyof typeof RO_COMPAT;
export type Features = ReadonlySet<Feature>;

export interface FeatureWords {
  feature_compat: number;
  feature_incompat: number;
  feature_ro_compat: number;
}

const WORDS = [
  ["feature_compat", COMPAT],
  ["feature_incompat", INCOMPAT],
  ["feature_ro_compat", RO_COMPAT],
] as const;

export const ALL_FEATURES = WORDS.flatMap(([, bits]) => Object.keys(bits) as Feature[]);

export function featuresIn(words: FeatureWords): Set<Feature> {
  return new Set(
    WORDS.flatMap(([word, bits]) =>
      Object.entries(bits).flatMap(([name, bit]) => (words[word] & bit ? [name as Feature] : [])),
    ),
  );
}

export function wordsFor(features: Features): FeatureWords {
  const words = { feature_compat: 0, feature_incompat: 0, feature_ro_compat: 0 };
  for (const [word, bits] of WORDS) {
    for (const [name, bit] of Object.entries(bits)) if (features.has(name as Feature)) words[word] |= bit;
  }
  return words;
}

/** Feature words with some features set or cleared. Bits that have no name here stay as they are. */
export function withFeatures(
  words: FeatureWords,
  features: readonly Feature[],
  isOn: (feature: Feature) => boolean,
): FeatureWords {
  const [all, on] = [wordsFor(new Set(features)), wordsFor(new Set(features.filter(isOn)))];
  for (const [word] of WORDS) on[word] = ((words[word] & ~all[word]) | on[word]) >>> 0;
  return on;
}

/** If an image has one of these features, inodekit would misread its files. */
const UNREADABLE: readonly Feature[] = ["compression", "journal_dev", "dirdata"];
/** With these features, files can be read, but the image has structures that the checker does not know. */
const UNCHECKABLE: readonly Feature[] = [
  "imagic_inodes",
  "lazy_bg",
  "snapshot_bitmap",
  "snapshot",
  "bigalloc",
  "replica",
];
/** With these features, an image can be checked, but neither changed nor repaired. */
const UNWRITABLE: readonly Feature[] = ["mmp", "read-only", "shared_blocks"];

/** Returns the features that prevent each kind of work. Each list includes the one before it. */
export function obstaclesIn(words: FeatureWords): Record<"reading" | "checking" | "writing", string[]> {
  const features = featuresIn(words);
  const known = wordsFor(features);
  const unknown = (word: keyof FeatureWords): string[] => {
    const bits = (words[word] & ~known[word]) >>> 0;
    return bits === 0 ? [] : [`unknown ${word} 0x${bits.toString(16)}`];
  };
  const present = (names: readonly Feature[]): string[] => names.filter((name) => features.has(name));
  const reading = [...present(UNREADABLE), ...unknown("feature_incompat")];
  const checking = [...reading, ...present(UNCHECKABLE), ...unknown("feature_ro_compat"), ...unknown("feature_compat")];
  return { reading, checking, writing: [...checking, ...present(UNWRITABLE)] };
}

const OF_EXT2: readonly Feature[] = ["ext_attr", "resize_inode", "dir_index", "filetype", "sparse_super", "large_file"];
const OF_EXT4: readonly Feature[] = [
  "extent",
  "64bit",
  "flex_bg",
  "huge_file",
  "dir_nlink",
  "extra_isize",
  "metadata_csum",
];

export type Generation = "ext2" | "ext3" | "ext4";

export const DEFAULT_FEATURES: Record<Generation, readonly Feature[]> = {
  ext2: OF_EXT2,
  ext3: [...OF_EXT2, "has_journal"],
  ext4: [...OF_EXT2, "has_journal", ...OF_EXT4],
};

/** ext2, ext3 and ext4 are one format, and differ only in their features. */
export function generationOf(features: Features): Generation {
  if ([...OF_EXT4, "uninit_bg" as const, "inline_data" as const].some((name) => features.has(name))) return "ext4";
  return features.has("has_journal") ? "ext3" : "ext2";
}

// Works out the settings that mke2fs.conf(5) selects for one file system.
import { ifGiven, UsageError } from "@inodekit/cli";
import {
  always,
  ifFalse,
  parseBoolean,
  parseConfiguration,
  readConfiguration,
  requireSupported,
  type Section,
  type Support,
} from "./configuration";
import { parseBackups, parseStrictness, requireEncoding } from "./extended";
import { splitList } from "./features";
import { parseCNumber } from "./numbers";

/** The parts of the command line that select sections of the configuration. */
export interface Selection {
  readonly device: string;
  /** From -t. */
  readonly type: string | undefined;
  /** From a name such as mkfs.ext4. */
  readonly typeInName: string | undefined;
  /** From -T. */
  readonly uses: string | undefined;
  readonly size: number;
  readonly asksForJournal: boolean;
  readonly asksForFeatures: boolean;
}

export interface Profile {
  /** The file system type, followed by the usage types. */
  types: string[];
  /** Whether the configuration or the command line named the type. */
  isTypeNamed: boolean;
  blockSize: number;
  bytesPerInode: number;
  inodeSize?: number;
  reserve?: string;
  onError?: string;
  groupsPerFlex?: string;
  features: string[];
  /** Extended options, which come before those of -E. */
  options: string[];
  /** The settings in [defaults] that mke2fs reads only from a type. */
  misplaced: string[];
  discards: boolean;
  warnsOf2038: boolean;
  undoDirectory?: string;
  tuning: {
    hashAlgorithm: string;
    mountOptions: string[];
    checksPeriodically: boolean;
    zeroesTables: boolean;
    backups?: number;
    hasStrictEncoding?: boolean;
  };
}

const [MIB, TIB] = [2 ** 20, 2 ** 40];
const PAGE_BYTES = 4096;
const BASE_FEATURES = "sparse_super,large_file,filetype,resize_inode,dir_index";

/** The values in Debian's mke2fs.conf. */
const DEBIAN_TYPES = {
  ext3: ["features = has_journal"],
  ext4: ["features = has_journal,extent,huge_file,flex_bg,metadata_csum,64bit,dir_nlink,extra_isize"],
  floppy: ["blocksize = 1024", "inode_ratio = 8192"],
  small: ["blocksize = 1024", "inode_ratio = 4096"],
  big: ["inode_ratio = 32768"],
  huge: ["inode_ratio = 65536"],
  news: ["inode_ratio = 4096"],
  largefile: ["blocksize = -1", "inode_ratio = 1048576"],
  largefile4: ["blocksize = -1", "inode_ratio = 4194304"],
  hurd: ["blocksize = 4096", "inode_size = 128", "warn_y2038_dates = 0"],
};
const DEBIAN = [
  "[defaults]",
  `base_features = ${BASE_FEATURES},ext_attr`,
  "inode_size = 256",
  "inode_ratio = 16384",
  "[fs_types]",
  ...Object.entries(DEBIAN_TYPES).flatMap(([type, settings]) => [`${type} = {`, ...settings, "}"]),
].join("\n");

const USAGE_TYPES_BY_SIZE = [
  [3 * MIB, "floppy"],
  [512 * MIB, "small"],
  [4 * TIB, "default"],
  [16 * TIB, "big"],
  [Infinity, "huge"],
] as const;

const SUPPORTED: Record<string, Support> = {
  base_features: always,
  blocksize: always,
  default_features: always,
  default_mntopts: always,
  discard: always,
  enable_periodic_fsck: always,
  encoding: always,
  encoding_flags: always,
  errors: always,
  features: always,
  flex_bg_size: always,
  fs_type: always,
  hash_alg: always,
  inode_ratio: always,
  inode_size: always,
  lazy_itable_init: always,
  num_backup_sb: always,
  options: always,
  reserved_ratio: always,
  undo_dir: always,
  warn_y2038_dates: always,
  // This setting only allows the journal to be left unwritten, and inodekit always zeroes the journal.
  lazy_journal_init: always,
  // These apply only to 2^32 blocks or more, and such a size is refused.
  "auto_64-bit_support": always,
  auto_64bit_support: always,
  creator_os: (text) => /^(linux|0)$/i.test(text),
  force_undo: ifFalse,
  make_hugefiles: ifFalse,
  packed_meta_blocks: ifFalse,
};

function typesFor(file: Section, selection: Selection): Pick<Profile, "types" | "isTypeNamed"> {
  const device = file.section("devices").section(selection.device).settings;
  const named = selection.type ?? device.get("fs_type") ?? selection.typeInName;
  const usual = file.section("defaults").settings.get("fs_type") ?? "ext2";
  const uses = (selection.uses ?? device.get("usage_types"))?.split(",").filter(Boolean);
  const defined = file.section("fs_types").sections;
  const unknown = [named ?? usual, ...(uses ?? [])].find(
    (name) => !defined.has(name) && name !== "ext2" && name !== "default",
  );
  if (unknown !== undefined)
    throw new UsageError(`there is no type "${unknown}"; choose from ${["ext2", ...defined.keys()].join(", ")}`);
  const type = named ?? (usual === "ext2" && selection.asksForJournal ? "ext3" : usual);
  return {
    types: [type, ...(uses ?? [USAGE_TYPES_BY_SIZE.find(([below]) => selection.size < below)![1]])],
    isTypeNamed: named !== undefined,
  };
}

/**
 * Reads the configuration at `path`, or uses Debian's defaults if there is no path. Each type overrides the types
 * before it, but their features and options accumulate. The stanza [options] is not read, because it only controls the
 * timing of mke2fs's prompt and of its writes.
 */
export function profileFor(path: string | undefined, selection: Selection): Profile {
  const label = path ?? "the built-in configuration";
  const file = path === undefined ? parseConfiguration(DEBIAN, label) : readConfiguration(path);
  const { types, isTypeNamed } = typesFor(file, selection);
  const layers = types.map((name) => file.section("fs_types").section(name).settings);
  const settings = new Map([file.section("defaults").settings, ...layers].flatMap((layer) => [...layer]));
  requireSupported(label, settings, SUPPORTED);
  const isOn = (name: string, usually: boolean): boolean => parseBoolean(settings.get(name) ?? `${usually}`, name);
  const count = (name: string): number | undefined => ifGiven(settings.get(name), (text) => parseCNumber(text, name));
  ifGiven(settings.get("encoding"), requireEncoding);
  return {
    types,
    isTypeNamed,
    blockSize: settings.get("blocksize")?.startsWith("-") ? PAGE_BYTES : (count("blocksize") ?? PAGE_BYTES),
    bytesPerInode: count("inode_ratio") ?? 8192,
    inodeSize: count("inode_size"),
    reserve: settings.get("reserved_ratio"),
    onError: settings.get("errors"),
    groupsPerFlex: settings.get("flex_bg_size"),
    // As in mke2fs, -O takes the place of "default_features".
    features: [
      "none",
      settings.get("base_features") ?? BASE_FEATURES,
      ...layers.map((layer) => layer.get("features")),
      selection.asksForFeatures ? undefined : settings.get("default_features"),
    ].flatMap((list = "") => splitList(list)),
    options: layers.flatMap((layer) => layer.get("options") ?? []),
    misplaced: ["features", "options"].filter((name) => file.section("defaults").settings.has(name)),
    discards: isOn("discard", true),
    warnsOf2038: isOn("warn_y2038_dates", true),
    undoDirectory: settings.get("undo_dir"),
    tuning: {
      hashAlgorithm: settings.get("hash_alg") ?? "half_md4",
      mountOptions: splitList(settings.get("default_mntopts") ?? "acl,user_xattr"),
      checksPeriodically: isOn("enable_periodic_fsck", false),
      zeroesTables: !isOn("lazy_itable_init", true),
      backups: ifGiven(settings.get("num_backup_sb"), parseBackups),
      hasStrictEncoding: ifGiven(settings.get("encoding_flags"), parseStrictness),
    },
  };
}

import { ifGiven, UsageError } from "@inodekit/cli";
import { readTypedText } from "@inodekit/core/internal";
import { parseCNumber } from "./habits";

/** What a configuration chooses for a type of file system and its types of use. */
export interface Profile {
  blockSize: number;
  bytesPerInode: number;
  inodeSize?: number;
  reserve?: string;
  onError?: string;
  groupsPerFlex?: string;
  features: string[];
}

/** By the name of a type, or "defaults". */
type Configuration = ReadonlyMap<string, Readonly<Record<string, string>>>;

const [MIB, TIB] = [2 ** 20, 2 ** 40];

/** The figures of Debian's mke2fs.conf. */
const DEBIAN: Configuration = new Map(
  Object.entries<Record<string, string>>({
    defaults: {},
    ext3: { features: "has_journal" },
    ext4: { features: "has_journal,extent,huge_file,flex_bg,metadata_csum,64bit,dir_nlink,extra_isize" },
    floppy: { blocksize: "1024", inode_ratio: "8192" },
    small: { blocksize: "1024", inode_ratio: "4096" },
    big: { inode_ratio: "32768" },
    huge: { inode_ratio: "65536" },
    news: { inode_ratio: "4096" },
    largefile: { blocksize: "-1", inode_ratio: "1048576" },
    largefile4: { blocksize: "-1", inode_ratio: "4194304" },
    hurd: { blocksize: "4096", inode_size: "128" },
  }),
);
const BASE_FEATURES = "sparse_super,large_file,filetype,resize_inode,dir_index";

const TYPES_BELOW = [
  [3 * MIB, "floppy"],
  [512 * MIB, "small"],
  [4 * TIB, "default"],
  [16 * TIB, "big"],
  [Infinity, "huge"],
] as const;

/** Settings that are accepted only where they ask for what is done anyway. */
const HABITS: Record<string, RegExp> = {
  default_mntopts: /^(acl,user_xattr|user_xattr,acl)$/,
  enable_periodic_fsck: /^(0|false|no)$/,
  hash_alg: /^half_md4$/,
  warn_y2038_dates: /^/,
  auto_64bit_support: /^/,
  "auto_64-bit_support": /^/,
};

function readConfiguration(path: string): Configuration {
  const sections = new Map<string, Record<string, string>>([["defaults", {}]]);
  let current: Record<string, string> = {};
  readTypedText(path)
    .split("\n")
    .forEach((row, index) => {
      const line = row.replace(/(^|\s)[#;].*/, "").trim();
      const [, key, text] = /^([\w-]+)\s*=\s*"?(.*?)"?$/.exec(line) ?? [];
      if (/^(\[\w+\]|\})$/.test(line)) current = line === "[defaults]" ? sections.get("defaults")! : {};
      else if (key && text === "{") sections.set(key, (current = {}));
      else if (key) current[key] = text!;
      else if (line !== "") throw new UsageError(`${path}: line ${index + 1} is no section and no setting`);
    });
  return sections;
}

/** Without types of use, the size picks one. Each type overrides those before it, but their features add up. */
export function profileFor(type: string | undefined, uses: string | undefined, size: number): Profile {
  const path = process.env["MKE2FS_CONFIG"];
  const sections = path ? readConfiguration(path) : DEBIAN;
  const first = type ?? sections.get("defaults")!["fs_type"] ?? "ext2";
  const named = [first, ...(uses?.split(",") ?? [])];
  const unknown = named.find((name) => !sections.has(name) && name !== "ext2" && name !== "default");
  if (unknown !== undefined)
    throw new UsageError(
      `there is no type "${unknown}"; choose from ext2, ${[...sections.keys()].slice(1).join(", ")}`,
    );
  const bySize = uses === undefined ? [TYPES_BELOW.find(([below]) => size < below)![1]] : [];
  const layers = ["defaults", ...named, ...bySize].map((name) => sections.get(name) ?? {});
  const {
    blocksize,
    inode_ratio,
    inode_size,
    reserved_ratio,
    errors,
    flex_bg_size,
    base_features,
    default_features,
    ...others
  } = Object.fromEntries(layers.flatMap((layer) => Object.entries(layer)));
  const refused = Object.entries(others).find(
    ([key, text]) => !["features", "fs_type"].includes(key) && !HABITS[key]?.test(text),
  );
  if (refused) throw new UsageError(`${path}: the setting ${refused.join(" = ")} is not supported`);
  const base = base_features ?? (path ? BASE_FEATURES : `${BASE_FEATURES},ext_attr`);
  return {
    blockSize: blocksize === undefined || blocksize.startsWith("-") ? 4096 : parseCNumber(blocksize, "blocksize"),
    bytesPerInode: parseCNumber(inode_ratio ?? (path ? "8192" : "16384"), "inode_ratio"),
    inodeSize: ifGiven(inode_size, (text) => parseCNumber(text, "inode_size")),
    reserve: reserved_ratio,
    onError: errors,
    groupsPerFlex: flex_bg_size,
    features: ["none", base, ...layers.slice(1).map((layer) => layer["features"] ?? ""), default_features ?? ""],
  };
}

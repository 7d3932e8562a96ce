// The numeric limits of the product, read from the constants that enforce them.
import { constantIn, coreModule } from "./core.mjs";

const withCommas = (number) => number.toLocaleString("en-US");
const count = (module, name) => withCommas(constantIn(module, name));
const size = (module, name) => coreModule("internal").roughSize(constantIn(module, name));

export function limitRows() {
  const guarded = constantIn("check/guard", "GUARDED_INODES");
  const extraBlocks = constantIn("parts/context", "maxBlocksPerWalk")({ blockCount: 0 });
  return [
    ["What", "Limit"],
    [
      "Depth of a directory tree that is copied, listed or removed",
      `${count("volume/walk", "MAX_DEPTH")} levels; \`fsck\` has no limit`,
    ],
    ["Symlinks followed in one path", count("base/symlinks", "MAX_SYMLINKS")],
    [
      "Length of a path on the host",
      `The host's limit, which is 4,095 bytes on Linux. A copy is written under a temporary name, so the name of each copied file or top directory counts as at least ${count("transfer/planning/host-obstacles", "TEMPORARY_NAME_BYTES")} bytes.`,
    ],
    [
      "Address space, as set by `ulimit -v`",
      `With less than ${size("host/threads", "MIN_ADDRESS_SPACE")}, there is no second thread, so xz and zstd cannot be read.`,
    ],
    ["Names that a wildcard visits again, through symlinks or `..`", count("volume/wildcards", "MAX_REREAD_ENTRIES")],
    [
      "Nodes in a device table",
      `${count("create/device-table", "MAX_NODES_PER_LINE")} from one line, and ${count("create/device-table", "MAX_NODES_PER_TABLE")} in total`,
    ],
    ["Headers of one tar member", size("tar/members", "MAX_HEADER_BYTES")],
    ["Records of a global PAX header that apply to members", size("tar/members", "MAX_GLOBAL_BYTES")],
    ["One JSON file of a container image", size("container/blobs", "MAX_JSON_BYTES")],
    ["Images in the indexes of a container image", count("container/manifests", "MAX_IMAGES")],
    ["Table of GPT entries", size("device/gpt", "MAX_TABLE_BYTES")],
    [
      "Links in the chains of logical partitions",
      `${count("device/partitions", "MAX_CHAINED_TABLES")}; further links are not read`,
    ],
    [
      "Blocks that one inode maps",
      `The number of blocks in the image plus ${withCommas(extraBlocks)}. More is treated as damage.`,
    ],
    [
      "Zeros that `mkfs` allocates on the host, or that `fsresize` adds to ext",
      `${size("create/needed-bytes", "MAX_ALLOCATED_BYTES")}, or ${size("create/resize-in-place", "MAX_WRITTEN_ZEROS")} for \`fsresize\` if the host cannot allocate zeros without writing them. Beyond that they remain holes, with a warning.`,
    ],
    [
      "Inodes in an image that is fully checked before a write",
      `${withCommas(guarded.inUse)} in use, and ${withCommas(guarded.inAll)} in total. A larger image gets only local checks.`,
    ],
    [
      "A format description",
      `${size("formats/described/reading", "MAX_BYTES")}, and ${count("formats/described/reading", "MAX_LEVELS")} levels of nesting`,
    ],
    ["One call of `readFileSync`", size("library/image", "LARGEST_WHOLE_READ")],
    [
      "Waiting for a lock",
      `${coreModule("internal").DEFAULTS.lockTimeout} seconds, unless \`--lock-timeout\` is given`,
    ],
  ];
}

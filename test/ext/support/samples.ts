// The small images that the boundary sweep changes. e2fsprogs makes them, and they need no privileges.
import { ENV, pattern, type Workspace } from "../../support/tools";
import { RawImage } from "./raw-image";

export interface Sample {
  readonly name: string;
  readonly options: string;
  readonly size: string;
  /** Commands for debugfs, which fill the image. */
  readonly commands: readonly string[];
  /** The inodes whose own fields are swept, by path or by `<number>`. */
  readonly inodes: readonly string[];
  /** The inodes whose extents, entries and attributes are swept. */
  readonly structures: readonly string[];
}

const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const longName = (index: number) => `${index}`.padEnd(250, "n");
const attribute = (path: string, name: string, size: number) => `ea_set ${path} ${name} ${name.at(-1)!.repeat(size)}`;

/** Makes a directory in which every entry is a hard link to /linked. Three such entries fill a block. */
function directoryOfLinks(path: string, count: number) {
  return [
    "write tiny linked",
    `mkdir ${path}`,
    ...range(Math.ceil(count / 3) - 1).map(() => `expand_dir ${path}`),
    ...range(count).map((index) => `ln linked ${path}/${longName(index)}`),
    `sif linked links_count ${count + 1}`,
  ];
}

const COMMON = [
  "write text file",
  "write empty empty",
  "mkdir dir",
  ...["first", "unused", "middle", "last"].map((name) => `write tiny dir/${name}`),
  "mkdir dir/sub",
  "symlink short file",
  `symlink long ${"t".repeat(200)}`,
  "mknod device c 4 1",
  "mknod fifo p",
  "write text attributed",
  attribute("attributed", "user.a", 5),
  attribute("attributed", "trusted.b", 14),
  attribute("attributed", "user.c", 30),
  attribute("attributed", "security.d", 33),
  ...directoryOfLinks("hashed", 9),
];

const COMMON_INODES = ["file", "empty", "dir", "short", "long", "device", "hashed"];
const PLAIN = "-b 1024 -N 48 -O ^has_journal,^resize_inode";

export const SAMPLES: readonly Sample[] = [
  {
    name: "extents",
    options: `-t ext4 ${PLAIN}`,
    size: "256K",
    commands: [...COMMON, "write sparse6 sparse", "write text unwritten", "fallocate unwritten 5 7"],
    inodes: [...COMMON_INODES, "<2>", "fifo", "sparse", "attributed"],
    structures: ["file", "dir", "hashed", "long", "sparse", "unwritten", "attributed", "lost+found"],
  },
  {
    name: "block maps",
    options: `-t ext2 -I 128 ${PLAIN}`,
    size: "256K",
    commands: [...COMMON, "write sparse150 sparse"],
    inodes: [...COMMON_INODES, "sparse"],
    structures: ["dir", "hashed", "attributed", "lost+found", "<2>"],
  },
  {
    name: "inline data",
    options: `-t ext4 ${PLAIN},inline_data`,
    size: "256K",
    commands: [
      "write tiny tiny",
      "write small small",
      "write text file",
      "mkdir dir",
      ...["a", "unused", "c"].map((name) => `write tiny dir/${name}`),
      `symlink long ${"t".repeat(80)}`,
      "symlink short file",
      "mknod device c 4 1",
      attribute("tiny", "user.a", 5),
    ],
    inodes: ["tiny", "small", "dir", "long", "file", "short", "device"],
    structures: ["tiny", "small", "dir", "long"],
  },
  {
    name: "deep trees",
    options: `-t ext4 ${PLAIN}`,
    size: "700K",
    commands: ["write sparse345 sparse", ...directoryOfLinks("hashed", 390)],
    inodes: [],
    structures: ["sparse", "hashed"],
  },
  {
    name: "reserved inodes",
    options: "-t ext4 -b 1024 -N 32 -g 1024 -O orphan_file -E resize=40000",
    size: "2M",
    commands: ["write text file"],
    inodes: [1, 3, 5, 6, 7, 8, 12].map((number) => `<${number}>`),
    structures: ["<8>"],
  },
  {
    name: "quotas without a journal or huge_file",
    options: `-t ext4 ${PLAIN},quota,project,^huge_file`,
    size: "256K",
    commands: ["write text file"],
    inodes: ["<3>", "<8>", "<12>", "file"],
    structures: ["<3>"],
  },
  {
    name: "value inodes",
    options: `-t ext4 ${PLAIN},ea_inode`,
    size: "256K",
    commands: [
      "write text attributed",
      "ea_set -f block attributed user.a",
      attribute("attributed", "user.b", 30),
      attribute("attributed", "user.c", 30),
      "ea_set -f block attributed user.d",
      "write text file",
      "mkdir dir",
    ],
    inodes: ["attributed", "<13>", "file", "dir"],
    structures: ["attributed"],
  },
];

/** Writes the sample to a.img, and returns it. */
export function makeSample(w: Workspace, { options, size, commands }: Sample) {
  for (const [name, length] of Object.entries({ empty: 0, tiny: 20, small: 100, block: 1024, text: 2500 }))
    w.write(name, pattern(length, length));
  // debugfs leaves a hole for each block of zeros.
  for (const count of [6, 150, 345])
    w.write(`sparse${count}`, Buffer.concat(range(count).flatMap((seed) => [Buffer.alloc(1024), pattern(1024, seed)])));
  w.write("commands", commands.join("\n"));
  const time = "1700000000";
  const env = { ...ENV, E2FSPROGS_FAKE_TIME: time, E2FSCK_TIME: time };
  w.ok(`mke2fs -Fq ${options} a.img ${size}; debugfs -wf commands a.img; e2fsck -fyD a.img || test $? = 1`, { env });
  if (commands.includes("write tiny dir/unused")) {
    // debugfs would merge a removed entry into the one before it, so the entry's inode number is cleared here.
    w.ok("debugfs -wf - a.img", { env, input: "sif dir/unused links_count 0\nkill_file dir/unused\n" });
    const image = new RawImage(w);
    const directory = image.inode("dir");
    const name = image.bytes.indexOf("unused", directory.blocks[0] ?? directory.position);
    image.seal(image.bytes.fill(0, name - 8, name - 4), directory);
    w.write("a.img", image.bytes);
  }
  w.ok("e2fsck -fn a.img");
  return new RawImage(w);
}

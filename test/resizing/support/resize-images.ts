// Seeded ext images for the resize tests. e2fsprogs makes them, with content in the last groups and gaps in the first.
import { pattern, type Workspace } from "../../support/tools";

type Random = (limit: number) => number;

const pick = <T>(random: Random, choices: readonly T[]) => choices[random(choices.length)];

const OF_ANY = ["^resize_inode", "^resize_inode,meta_bg", "sparse_super2", "^sparse_super,^resize_inode", "^dir_index"];
const OF_EXT4 = [
  "^flex_bg",
  "^64bit",
  "^metadata_csum",
  "^metadata_csum,uninit_bg",
  "^has_journal",
  "^huge_file",
  "inline_data",
  "ea_inode",
  "quota,project",
  "orphan_file",
  "fast_commit",
];

export interface Recipe {
  readonly options: string;
  readonly blockSize: number;
  readonly blocksPerGroup: number;
  readonly blocks: number;
}

export function randomRecipe(random: Random): Recipe {
  const type = pick(random, ["ext2", "ext3", "ext4", "ext4", "ext4", "ext4"]);
  const blockSize = pick(random, [1024, 1024, 2048, 4096]);
  const blocksPerGroup = pick(random, [512, 776, 1024, 2048]);
  const blocks = 7000 + random(5000);
  const chosen = [...OF_ANY.filter(() => random(5) === 0), ...OF_EXT4.filter(() => type === "ext4" && random(3) === 0)];
  const features = chosen.filter((name) => !chosen.includes("^has_journal") || !/orphan|fast/.test(name)).join(",");
  const inodeSize = /inline|project/.test(features) ? pick(random, [256, 512]) : pick(random, [128, 256, 1024]);
  const extended = [
    ...(random(4) === 0 ? [`stride=${1 + random(200)}`] : []),
    ...(random(4) === 0 && type === "ext4" && !features.includes("^flex_bg") ? ["packed_meta_blocks=1"] : []),
    ...(random(2) === 0 && !features.includes("^resize_inode") ? [`resize=${2 * blocks}`] : []),
    `lazy_itable_init=${random(2)}`,
    "hash_seed=01234567-89ab-cdef-0123-456789abcdef",
  ];
  const options = [
    `-t ${type} -b ${blockSize} -g ${blocksPerGroup} -I ${inodeSize} -N ${900 + random(400)} -m ${random(9)}`,
    features && `-O ${features}`,
    type === "ext4" && !features.includes("^flex_bg") && `-G ${pick(random, [1, 2, 4, 16])}`,
    `-E ${extended.join(",")}`,
  ];
  return { options: options.filter(Boolean).join(" "), blockSize, blocksPerGroup, blocks };
}

/** Returns debugfs commands that create one file of every kind in a new directory. */
function everything(top: string, { options, blockSize }: Recipe) {
  const hasExtents = options.includes("ext4");
  return [
    `mkdir ${top}`,
    `cd ${top}`,
    ...["tiny", "small", "large", "holey"].map((name) => `write in/${name} ${name}`),
    ["mkdir sub", "mkdir sub/deep", "write in/tiny sub/deep/f", "mkdir many", "mknod fifo p", "mknod tty c 4 1"],
    ["ln small sub/again", "sif small links_count 2", "symlink short small", `symlink long ${"x".repeat(200)}`],
    ["ea_set small user.a b", "ea_set -f in/value sub user.long", "ea_set -f in/value fifo trusted.long"],
    ...(options.includes("ea_inode") ? ["ea_set -f in/block large user.huge"] : []),
    ["sif large uid 70000", "sif large generation 77", "sif many generation 5", "sif holey generation 9"],
    ...(hasExtents ? ["write /dev/null spare", "fallocate spare 0 40", `sif spare size ${30 * blockSize}`] : []),
    ...Array.from({ length: 24 }, (_, index) => `write in/tiny many/${"n".repeat(180)}${index}`),
    "cd /",
  ].flat();
}

/**
 * Makes a.img. Filler files take the first inodes and blocks, and are then removed, which leaves the free space in
 * pieces.
 */
export function makeImage(w: Workspace, recipe: Recipe, random: Random) {
  const { options, blockSize, blocks } = recipe;
  w.write("in/tiny", "tiny");
  w.write("in/value", "v".repeat(500));
  w.write("in/block", "b".repeat(blockSize));
  w.write("in/small", pattern(3 * blockSize - 5, 1));
  w.write("in/large", pattern(300 * blockSize + 1, 2));
  w.write("in/filler", pattern((3 + random(5)) * blockSize, 3));
  const island = [pattern(2 * blockSize, 4), Buffer.alloc(blockSize)];
  w.write("in/holey", Buffer.concat(Array.from({ length: pick(random, [4, 30, 83]) }, () => island).flat()));
  const fillers = Array.from({ length: 450 }, (_, index) => `fill/${index}`);
  const keptEvery = pick(random, [3, 9, 1000]);
  const script = [
    ...everything("first", recipe),
    "mkdir fill",
    ...fillers.map((path) => `write in/filler ${path}`),
    ...everything("last", recipe),
    ["ln last/large first/far", "sif last/large links_count 2"],
    ...fillers.filter((_, index) => index % keptEvery !== 0).map((path) => `rm ${path}`),
  ].flat();
  w.write("script", script.join("\n"));
  const markBad = `for goal in ${blocks - 40} ${blocks >> 1}; do debugfs -R "ffb 2 $goal" a.img; done | grep -oE '[0-9]+' > in/bad
    e2fsck -fy -l in/bad a.img || true;`;
  // e2fsck indexes the directories, and counts the quotas and link counts that debugfs leaves wrong.
  w.ok(`rm -f a.img; mke2fs -q ${options} a.img ${blocks}; ${random(5) === 0 ? markBad : ""}
    debugfs -w -f script a.img; e2fsck -fyD a.img || true; e2fsck -fy a.img || true; e2fsck -fn a.img`);
}

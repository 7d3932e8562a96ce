import { spawnSync } from "node:child_process";
import { checkImage, repairImage } from "inodekit";
import { type DebugfsFile, filesByDebugfs } from "../support/debugfs-files";
import { e2fsckComplaints, extTest, writeSparse } from "../support/ext";
import { damageHeavily } from "../support/heavy-damage";
import { longUnless } from "../support/long";
import { randomFrom } from "../support/power";
import {
  Violations,
  changedBlocks,
  firstSeeds,
  keepForDebugging,
  labelled,
  metadataOf,
  ignoringRefusals,
  revertBlock,
  rollbacksIn,
  SWEEP_CASES,
} from "../support/sweep";
import { digest, ENV, Workspace } from "../support/tools";

const VARIANTS = [
  ["-t ext2 -g 1024", 1024, "3M"],
  ["-t ext3 -I 128 -O ^filetype", 1024, "4M"],
  ["-t ext4 -g 2048", 1024, "5M"],
  ["-t ext4 -O ^has_journal,inline_data", 4096, "6M"],
  ["-t ext4 -O ^has_journal,^metadata_csum,uninit_bg,inline_data -g 1024", 1024, "3M"],
] as const;
const UUID = "01234567-89ab-cdef-0123-456789abcdef";
const SIZES = [9, 50, 100, 700, 3000, 5000, 14_000, 30_000];

/** An image that e2fsprogs made, before and after a second round of changes. */
function twoStates(w: Workspace, options: string, size: string) {
  const write = (path: string, length: number) => {
    const name = `in/${path.replaceAll("/", "_")}`;
    w.write(name, labelled(path.slice(-12), length));
    return `write ${name} ${path}`;
  };
  const files = (directory: string, count: number, stem = "f") =>
    Array.from({ length: count }, (_, index) =>
      write(`${directory}/${stem}${index}`, SIZES[index % SIZES.length] + index),
    );
  const first = [
    ...["a", "a/b", "many", "tiny"].map((path) => `mkdir ${path}`),
    ...files("a", 8),
    ...files("a/b", 5),
    ...files("many", 24, "n".repeat(150)),
    write("tiny/t", 20),
    write("large", 290_000),
    write("holey", 130_000),
    ...[1, 3, 5, 7, 9, 11].map((block) => `punch holey ${2 * block} ${2 * block}`),
    "symlink short a/f0",
    `symlink long ${"t".repeat(100)}`,
    "ea_set a/f1 user.small one",
    `ea_set a/f4 user.large ${"v".repeat(300)}`,
  ];
  const second = [
    "rm a/f5",
    "rm a/b/f3",
    "mkdir new",
    "mkdir new/sub",
    "rm tiny/t",
    "rmdir tiny",
    ...files("new", 8),
    ...files("new/sub", 8),
    ...files("a", 6, "later"),
    write("later", 70_000),
  ];
  const fixed = "export E2FSPROGS_FAKE_TIME=1700000000 E2FSCK_TIME=1700000000";
  const run = (script: string[]) => {
    w.ok(`${fixed}; debugfs -wf - base.img`, { input: script.join("\n") });
    if (script === first) w.ok(`${fixed}; e2fsck -fyD base.img || test $? = 1`);
    return w.read("base.img");
  };
  w.ok(`${fixed}; mke2fs -qF ${options} -N 128 -U ${UUID} -E hash_seed=${UUID} base.img ${size} 2>/dev/null`);
  return [run(first), run(second)];
}

/** The superblock's fields that fix the layout, from inodes_count to inodes_per_group, first_ino and inode_size. */
function layoutOf(bytes: Buffer) {
  const ranges = [
    [0, 8],
    [20, 44],
    [84, 90],
  ];
  return ranges.map(([from, to]) => bytes.toString("hex", 1024 + from, 1024 + to)).join();
}

/** No inode of the sample has an owner, a special mode bit, or the immutable or append-only flag. */
function hasForeignMetadata({ mode, uid, gid, flags }: DebugfsFile) {
  return (mode & 0o7000) !== 0 || uid !== 0 || gid !== 0 || (flags & 0x30) !== 0;
}

interface Sample {
  before: Buffer;
  blockSize: number;
  metadata: ReturnType<typeof metadataOf>;
  written: number[];
}

const DAMAGE = {
  "flipped bits or lost writes"(bytes: Buffer, { before, blockSize, metadata, written }: Sample, seed: number) {
    const random = randomFrom(seed);
    if (seed % 2 === 0) {
      for (let left = 1 + random(3); left > 0; left--) bytes[metadata.randomByte(random)] ^= 1 << random(8);
      return "flipped bits";
    }
    for (let left = 1 + random((written.length / 2) | 0); left > 0; left--)
      revertBlock(bytes, before, written[random(written.length)], blockSize);
    return "lost writes";
  },
  "heavy damage": (bytes: Buffer, { blockSize, metadata }: Sample, seed: number) =>
    damageHeavily(bytes, blockSize, metadata.blocks, randomFrom(seed)),
};

const BATCHES = Object.entries(DAMAGE).flatMap(([name, damage]) =>
  firstSeeds().map((firstSeed) => ({ name, damage, firstSeed })),
);

for (const [variant, [options, blockSize, size]] of VARIANTS.entries()) {
  for (const [batch, { name, damage, firstSeed }] of BATCHES.entries()) {
    const subject = `${longUnless(variant === 0 && batch === 0)}mke2fs ${options}, from seed ${firstSeed}`;
    extTest(`${subject}: after ${name}, repair keeps each file that e2fsck keeps`, (t) => {
      const w = new Workspace(t);
      const isHeavy = name === "heavy damage";
      const [before, after] = twoStates(w, `${options} -b ${blockSize}`, size);
      const save = (file: string, bytes: Buffer) => (writeSparse(w.path(file), bytes), w.path(file));
      const valid = filesByDebugfs(save("sound.img", after));
      const names = new Map(
        [...filesByDebugfs(save("earlier.img", before)), ...valid].flatMap(([path, { content }]) =>
          content ? [[digest(content), path]] : [],
        ),
      );
      t.true(names.size > 55);
      const metadata = metadataOf(after, blockSize);
      const written = changedBlocks(before, after, blockSize).filter((block) => metadata.blocks.has(block));
      const readsCorrectly = (files: typeof valid, path: string) => {
        const [found, expected] = [files.get(path)?.content, valid.get(path)?.content];
        return found !== undefined && expected !== undefined && found.equals(expected);
      };
      const knownFilesIn = (files: typeof valid) =>
        new Set([...files.values()].flatMap(({ content }) => (content && names.get(digest(content))) ?? []));
      const errorsIn = (path: string) => {
        const complaints = e2fsckComplaints(path);
        return complaints[0]?.startsWith("exit") ? complaints : [];
      };
      const violations = new Violations();
      const counts = { cases: SWEEP_CASES, damaged: 0, byUs: 0, byE2fsck: 0, onlyWeKeep: 0 };

      for (let seed = firstSeed; seed < firstSeed + SWEEP_CASES; seed++) {
        const bytes = Buffer.from(after);
        const title = `${seed} (${damage(bytes, { before, blockSize, metadata, written }, seed)})`;
        const theirs = save("theirs.img", bytes);
        keepForDebugging(`ext-${variant}-${isHeavy ? "heavy-" : ""}${seed}`, bytes);
        const access = isHeavy ? { format: "ext4" } : {};
        if (ignoringRefusals(() => checkImage(bytes, access))?.clean) {
          violations.expectNone(title, "e2fsck rejects an image that we report as clean", errorsIn(theirs));
          continue;
        }
        counts.damaged++;
        const damaged = filesByDebugfs(theirs);
        spawnSync("e2fsck", ["-fy", theirs], { env: ENV });
        counts.byE2fsck += Number(errorsIn(theirs).length === 0);
        const repaired = ignoringRefusals(() => repairImage(bytes, access));
        const ours = filesByDebugfs(save("ours.img", bytes));
        violations.expectNone(title, "a repair step failed the verification", rollbacksIn(repaired));
        if (repaired?.clean) {
          counts.byUs++;
          violations.expectNone(title, "e2fsck rejects the repaired image", errorsIn(w.path("ours.img")));
          const foreign = [...ours].filter(([, file]) => isHeavy && hasForeignMetadata(file)).map(([path]) => path);
          violations.expectNone(title, "garbage became a mode, an owner or a flag", foreign);
          if (isHeavy && layoutOf(bytes) !== layoutOf(after)) violations.expectNone(title, "restructured", ["layout"]);
        } else t.log(title, repaired?.failures[0], repaired?.findings[0]?.message);

        const [keptByUs, keptByThem] = [ours, filesByDebugfs(theirs)].map(knownFilesIn);
        const lost = [...keptByThem].filter((path) => !keptByUs.has(path));
        violations.expectNone(title, "the repair lost a file that e2fsck keeps", lost);
        const changed = [...valid.keys()].filter(
          (path) => readsCorrectly(damaged, path) && !readsCorrectly(ours, path),
        );
        violations.expectNone(title, "the repair changed a readable file (rule 5)", changed);
        counts.onlyWeKeep += Number([...keptByUs].some((path) => !keptByThem.has(path)));
      }
      t.log(JSON.stringify(counts));
      t.deepEqual(violations.all, []);
      t.true(counts.damaged > SWEEP_CASES / 2 && counts.byUs >= 0.97 * counts.byE2fsck, JSON.stringify(counts));
    });
  }
}

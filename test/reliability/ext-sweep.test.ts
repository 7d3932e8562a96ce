import { spawnSync } from "node:child_process";
import { checkImage, repairImage } from "inodekit";
import { e2fsckComplaints, extTest, writeSparse } from "../support/ext";
import { randomFrom } from "../support/power";
import {
  Breaches,
  keepForDebugging,
  changedBlocks,
  FIRST_SEED,
  labelled,
  metadataOf,
  politely,
  putBack,
  readableFiles,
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
  const files = (folder: string, count: number, stem = "f") =>
    Array.from({ length: count }, (_, index) =>
      write(`${folder}/${stem}${index}`, SIZES[index % SIZES.length] + index),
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

for (const [variant, [options, blockSize, size]] of VARIANTS.entries()) {
  extTest(`mke2fs ${options}: after flipped bits or lost writes, repair keeps each file that e2fsck keeps`, (t) => {
    const w = new Workspace(t);
    const [before, after] = twoStates(w, `${options} -b ${blockSize}`, size);
    const sound = readableFiles(after);
    const names = new Map([...readableFiles(before), ...sound].map(([path, content]) => [digest(content), path]));
    t.true(sound.size > 55);
    const metadata = metadataOf(after, blockSize);
    const written = changedBlocks(before, after, blockSize).filter((block) => metadata.blocks.has(block));
    const breaches = new Breaches();
    const counts = { cases: SWEEP_CASES, damaged: 0, byUs: 0, byE2fsck: 0, onlyWeKeep: 0 };

    for (let seed = FIRST_SEED; seed < FIRST_SEED + SWEEP_CASES; seed++) {
      const random = randomFrom(seed);
      const bytes = Buffer.from(after);
      if (seed % 2 === 0)
        for (let left = 1 + random(3); left > 0; left--) bytes[metadata.randomByte(random)] ^= 1 << random(8);
      else
        for (let left = 1 + random((written.length / 2) | 0); left > 0; left--)
          putBack(bytes, before, written[random(written.length)], blockSize);
      const readBefore = [...readableFiles(bytes)].filter(([path, content]) => sound.get(path)?.equals(content));

      writeSparse(w.path("theirs.img"), bytes);
      keepForDebugging(`${variant}-${seed}`, bytes);
      const errorsIn = (name: string) => {
        const complaints = e2fsckComplaints(w.path(name));
        return complaints[0]?.startsWith("exit") ? complaints : [];
      };
      const wasClean = politely(() => checkImage(bytes))?.clean === true;
      if (wasClean) breaches.expectNone(seed, "only we call it clean", errorsIn("theirs.img"));
      if (wasClean) continue;
      counts.damaged++;
      spawnSync("e2fsck", ["-fy", w.path("theirs.img")], { env: ENV });
      counts.byE2fsck += Number(errorsIn("theirs.img").length === 0);
      const repaired = politely(() => repairImage(bytes));
      if (repaired?.clean) {
        counts.byUs++;
        writeSparse(w.path("ours.img"), bytes);
        breaches.expectNone(seed, "only we call it repaired", errorsIn("ours.img"));
      } else t.log(seed, repaired?.failures[0], repaired?.findings[0]?.message);

      const ours = readableFiles(bytes);
      const [ourDigests, theirDigests] = [ours, readableFiles(w.read("theirs.img"))].map(
        (files) => new Set([...files.values()].map((content) => digest(content)).filter((hash) => names.has(hash))),
      );
      const lost = [...theirDigests].filter((hash) => !ourDigests.has(hash)).map((hash) => names.get(hash));
      breaches.expectNone(seed, "lost, though e2fsck keeps", lost);
      const changed = readBefore.filter(([path, content]) => !ours.get(path)?.equals(content)).map(([path]) => path);
      breaches.expectNone(seed, "rule 5", changed);
      counts.onlyWeKeep += Number([...ourDigests].some((hash) => !theirDigests.has(hash)));
    }
    t.log(JSON.stringify(counts));
    t.deepEqual(breaches.all, []);
    t.true(counts.damaged > SWEEP_CASES / 2 && counts.byUs >= 0.97 * counts.byE2fsck, JSON.stringify(counts));
  });
}

// Resizes images of random geometry and features, and compares the results with what was there and with resize2fs.
import { statSync } from "node:fs";
import test from "ava";
import { checkImage, resizeImage } from "inodekit";
import { e2fsckComplaints, hasE2fsprogs } from "../support/ext";
import { longUnless } from "../support/long";
import { randomFrom } from "../support/power";
import { FIRST_SEED } from "../support/sweep";
import { Workspace } from "../support/tools";
import { makeImage, randomRecipe } from "./support/resize-images";
import { inodesOf, type Layout, layoutOf } from "./support/resize-state";

const CASES = Number(process.env.INODEKIT_RESIZE_CASES ?? 50);
/**
 * These lines depend on the time of the resize, or on the extent blocks that each tool adds. resize2fs also guesses a
 * stride.
 */
const NOT_COMPARED = /^(Checksum|Last write time|Lifetime writes|Free blocks|RAID stride):/;
/** The only lines of dumpe2fs's header that a resize may change. */
const FOLLOWS_SIZE =
  /^(Checksum|.* count|Free .*|Overhead .*|Reserved GDT blocks|Backup block groups|First meta block group|Orphan file inode|Project quota inode|Bad blocks):/;
/** e2fsck remarks on this after any change that leaves extent blocks partly empty. */
const ADVICE = /extent tree .*could be (narrower|shorter)/;

type Inodes = Awaited<ReturnType<typeof inodesOf>>;

/** An inode or block keeps its number, unless that is past the new end or, with growth, among the new fixed blocks. */
function assertOnlyEvictedMoved(t, before: Inodes, after: Inodes, mayMove: (block: number) => boolean, inodes: number) {
  t.deepEqual([...after.keys()].toSorted(), [...before.keys()].toSorted());
  for (const [path, old] of before) {
    const now = after.get(path)!;
    t.is(now.fields, old.fields, path);
    t.is(now.inode === old.inode, old.inode <= inodes, path);
    t.deepEqual([...now.data.keys()], [...old.data.keys()], path);
    const wronglyMoved = [...old.data].filter(([place, block]) => now.data.get(place) !== block && !mayMove(block));
    t.deepEqual(
      [...wronglyMoved, ...old.others.filter((block) => !now.others.includes(block) && !mayMove(block))],
      [],
      path,
    );
  }
}

function fixedBlocksOf({ header, heads, tables }: Layout) {
  const tableBlocks = Number(/Inode blocks per group: (\d+)/.exec(header.join())![1]);
  const ranges = [...[heads, tables].join().matchAll(/(table)? at (\d+)(?:-(\d+))?/g)].map(
    ([, isTable, first, last]) => [Number(first), isTable ? Number(first) + tableBlocks - 1 : Number(last ?? first)],
  );
  return (block: number) => ranges.some(([first, last]) => block >= first && block <= last);
}

/** The lines of dumpe2fs that only one of two images has, apart from those that match `ignored`. */
function differences(a: string[], b: string[], ignored: RegExp) {
  const onlyIn = (lines: string[], others: Set<string>) =>
    lines.filter((line) => !others.has(line) && !ignored.test(line));
  return [...onlyIn(a, new Set(b)).map((line) => `< ${line}`), ...onlyIn(b, new Set(a)).map((line) => `> ${line}`)];
}

for (let seed = FIRST_SEED; seed < FIRST_SEED + CASES; seed++) {
  const random = randomFrom(seed);
  const recipe = randomRecipe(random);
  const { blockSize, blocks, options } = recipe;
  const title = `${longUnless(seed < FIRST_SEED + 2)}seed ${seed}: ${options.replace(/,hash_seed.*/, "")}`;
  (hasE2fsprogs ? test.serial : test.serial.skip)(title, async (t) => {
    const w = new Workspace(t);
    const path = w.path("a.img");
    makeImage(w, recipe, random);
    const { header } = layoutOf(w, "a.img");
    let before = await inodesOf(w, "a.img");
    const grown = blocks + random(random(2) ? 3000 : 90_000);
    const sizes = [
      [grown, "fit"],
      [blocks - random(2000), "fit", grown],
      ["fit", grown, blocks - random(2000)],
    ] as const;
    let compared = 0;
    for (const size of sizes[random(sizes.length)]) {
      w.ok("cp a.img theirs.img");
      const warnings: string[] = [];
      const result = resizeImage(path, size === "fit" ? size : size * blockSize, {
        onWarning: (text) => warnings.push(text),
      });
      t.log(`${size}: ${result.blocks} blocks, ${result.freeBlocks} free`, ...warnings);
      t.deepEqual(
        e2fsckComplaints(path).filter((line) => !ADVICE.test(line)),
        [],
      );
      t.true(checkImage(path).clean);
      t.is(statSync(path).size, (size === "fit" ? result.blocks : size) * blockSize);
      const [after, ours] = [await inodesOf(w, "a.img"), layoutOf(w, "a.img")];
      t.deepEqual(differences(header, ours.header, FOLLOWS_SIZE), []);
      const isFixed = fixedBlocksOf(ours);
      assertOnlyEvictedMoved(t, before, after, (block) => block >= result.blocks || isFixed(block), result.inodes);
      before = after;
      // resize2fs gives up on some sizes, and damages some images.
      const reference = `resize2fs -f theirs.img ${size === "fit" ? result.blocks : size} && e2fsck -fn theirs.img`;
      if (w.run(reference).status !== 0) continue;
      const theirs = layoutOf(w, "theirs.img");
      // resize2fs may leave the number of a backup group that no longer exists.
      if (theirs.heads.length === 1) theirs.header = theirs.header.filter((line) => !line.startsWith("Backup block"));
      t.deepEqual(differences([...ours.header, ...ours.heads], [...theirs.header, ...theirs.heads], NOT_COMPARED), []);
      compared++;
    }
    t.log(`compared with resize2fs ${compared} times`);
  });
}

import { finish } from "#core/base/steps";
import { openVolume } from "#core/check/open";
import { viewBitmaps } from "#core/inspect/bitmap";
import { viewBlock } from "#core/inspect/block";
import { listInodes, viewInode } from "#core/inspect/inode";
import { Inspector } from "#core/inspect/inspector";
import { copyToImage } from "#core/transfer/copy";
import { Salvage } from "#core/transfer/sources/salvage";
import { scanSources } from "#core/transfer/sources/sources";
import { ROOT_PATH } from "#core/volume/paths";
import test from "ava";
import { checkImage, createImage, openImage, repairImage } from "inodekit";
import { metadataFields, mutate, richImage } from "../support/fuzz";
import { assertClean, contentsOf, EVERY } from "../support/images";
import { longUnless } from "../support/long";
import { randomFrom } from "../support/power";
import { FIRST_SEED, firstSeeds, keepForDebugging, ignoringRefusals, rollbacksIn } from "../support/sweep";

function dump(bytes: Buffer, random: (limit: number) => number) {
  const inspector = Inspector.open(bytes);
  const { volume } = inspector;
  inspector.overview();
  if (!volume) return;
  viewBitmaps(inspector, volume);
  for (const { inode } of listInodes(inspector, volume).slice(0, 40))
    ignoringRefusals(() => viewInode(inspector, volume, inode));
  for (let count = 0; count < 3; count++) ignoringRefusals(() => viewBlock(inspector, volume, random(60)));
}

function copyOut(bytes: Buffer, salvage?: Salvage) {
  const volume = openVolume(bytes, { writable: false, report: salvage?.report });
  const nodes = scanSources([{ kind: "image", volume, path: ROOT_PATH }], {
    recursive: true,
    scanImage: salvage?.scanImage,
  });
  const target = openVolume(createImage({ size: 2 ** 21, blockSize: 1024 }).buffer!, { writable: true });
  finish(copyToImage(nodes, target, ROOT_PATH, { preserve: true }));
}

function edit(bytes: Buffer) {
  const image = openImage(bytes, { writable: true });
  image.transaction(() => {
    image.writeFileSync("/9", "new");
    image.rmSync("/2", { force: true, recursive: true });
    image.rmSync("/a", { force: true, recursive: true });
  });
  return image;
}

const SUBJECTS = EVERY.flatMap((geometry) => firstSeeds(geometry.name).map((firstSeed) => ({ geometry, firstSeed })));

for (const { geometry, firstSeed } of SUBJECTS) {
  const cases = Number(process.env.INODEKIT_FUZZ_CASES ?? (firstSeed === FIRST_SEED ? 40 : 60));
  const long = longUnless(geometry.name === "edfs" && firstSeed === FIRST_SEED);
  test(`${long}${geometry.name}, from seed ${firstSeed}: no damage makes a tool crash or hang, and repair converges`, (t) => {
    const original = richImage(geometry);
    const fields = metadataFields(original);
    const counts = { cases, damaged: 0, repaired: 0, beyondRepair: 0, unrecognised: 0 };
    for (let seed = firstSeed; seed < firstSeed + cases; seed++) {
      const random = randomFrom(seed);
      const bytes = Buffer.from(original);
      mutate(bytes, fields, random);
      try {
        const before = ignoringRefusals(() => checkImage(bytes));
        ignoringRefusals(() => dump(bytes, random));
        ignoringRefusals(() => copyOut(bytes));
        ignoringRefusals(() => copyOut(bytes, new Salvage()));
        const edited = ignoringRefusals(() => edit(Buffer.from(bytes)));
        if (edited && before?.findings.length === 0) assertClean(t, edited, `seed ${seed}`);
        if (!before) counts.unrecognised++;
        if (before?.clean !== false) continue;

        counts.damaged++;
        keepForDebugging(`fuzz-${geometry.name}-${seed}`, bytes);
        const repaired = ignoringRefusals(() => repairImage(bytes));
        t.deepEqual(rollbacksIn(repaired), [], `seed ${seed}`);
        t.is(checkImage(bytes).clean, repaired?.clean === true, `seed ${seed}`);
        if (repaired?.clean) {
          counts.repaired++;
          assertClean(t, { buffer: bytes }, `seed ${seed}`, "errors");
          contentsOf(openImage(bytes), 2 ** 22);
          continue;
        }
        counts.beyondRepair++;
        if (!/superblock/.test(repaired?.findings.at(-1)?.message ?? ""))
          t.log(
            seed,
            repaired?.failures.slice(0, 2),
            repaired?.findings.slice(0, 2).map(({ message }) => message),
          );
        const again = ignoringRefusals(() => repairImage(bytes));
        t.deepEqual(again?.findings, repaired?.findings, `seed ${seed}: a second repair gets no further`);
      } catch (error: any) {
        t.fail(`seed ${seed}: ${error.stack}`);
      }
    }
    t.true(counts.repaired > 0.8 * counts.damaged, JSON.stringify(counts));
    t.true(counts.unrecognised < 0.2 * cases, JSON.stringify(counts));
    t.true(process.resourceUsage().maxRSS < 1_000_000);
    t.log(JSON.stringify(counts));
  });
}

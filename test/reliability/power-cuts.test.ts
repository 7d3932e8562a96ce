import { finish } from "#core/base/steps";
import { openVolume } from "#core/check/open";
import { resizeVolume } from "#core/create/resize";
import { Image } from "#core/library/image";
import { openForRepair } from "#core/repair/repair";
import test from "ava";
import { checkImage, openImage } from "inodekit";
import { testIf } from "../support/conditions";
import { contentsOf, EVERY, type Geometry, newImage, quickOn } from "../support/images";
import { Machine, randomFrom } from "../support/power";
import { makeScatteredImage } from "../support/scattered";
import { pattern, Workspace } from "../support/tools";

const CUTS_PER_STEP = Number(process.env.INODEKIT_CUTS ?? 3);
/** All formats share one journal, so the formats that are not listed here get only one cut at each step. */
const CUT_MOST = ["sfsh", "edfs", "simplefs", "xv6-lab", "ext4"];

// A change must take the same steps each time that it is run. With a real clock it would sometimes write one more block,
// because a time in an inode had moved on to the next second.
process.env.SOURCE_DATE_EPOCH = "1000000000";

function scenarios({ blockSize, hasNames, hardLinks, types, maxFileSize }: Geometry) {
  const data = (blocks: number, seed: number) => pattern(Math.min(blocks * blockSize, maxFileSize) - 7, seed);
  const fill = (image) => {
    try {
      for (let number = 10; ; number++) image.writeFileSync(`/${number}`, data(number < 16 ? 40 : 3, number));
    } catch (error: any) {
      if (error.code !== "ENOSPC") throw error;
    }
  };
  const prepare = (image) => {
    image.writeFileSync("/1", data(15, 1));
    image.writeFileSync("/2", data(2, 2));
    if (!hasNames) return;
    image.mkdirSync("/d/e", { recursive: true });
    image.writeFileSync("/d/e/f", data(1, 3));
  };
  const all: [string, boolean, (image) => void, ((image) => void)?][] = [
    ["create", true, (image) => image.writeFileSync("/3", data(14, 4))],
    ["replace", true, (image) => image.writeFileSync("/1", data(13, 5))],
    ["replace when full", true, (image) => image.writeFileSync("/1", data(15, 6)), fill],
    ["write in place", true, (image) => image.writeSync("/1", data(3, 7), 100)],
    ["append", true, (image) => image.appendFileSync("/2", data(12, 8))],
    ["shrink", true, (image) => image.truncateSync("/1", 10)],
    ["grow", true, (image) => image.truncateSync("/2", 9 * blockSize)],
    ["unlink", true, (image) => image.unlinkSync("/1")],
    [
      "script",
      true,
      (image) =>
        image.transaction(() => [
          image.unlinkSync("/1"),
          image.writeFileSync("/4", data(15, 9)),
          image.appendFileSync("/2", "x"),
        ]),
    ],
    ["mkdir", hasNames, (image) => image.mkdirSync("/d/new")],
    ["remove a tree", hasNames, (image) => image.rmSync("/d", { recursive: true })],
    ["rename over", hasNames, (image) => image.renameSync("/2", "/d/e/f")],
    ["move a directory", hasNames, (image) => image.renameSync("/d/e", "/e")],
    ["link", hardLinks, (image) => image.linkSync("/1", "/d/l")],
    ["symlink", types.includes("symlink"), (image) => image.symlinkSync("t".repeat(99), "/s")],
  ];
  return all
    .filter(([, applies]) => applies)
    .map(([name, , change, more]) => ({
      name,
      prepare: (image) => [prepare(image), more?.(image)],
      run: (machine: Machine) => change(new Image(openVolume(machine.store(), { writable: true }))),
    }));
}

function stateOf(bytes: Buffer) {
  return JSON.stringify([bytes.length, checkImage(bytes).findings, contentsOf(openImage(bytes))]);
}

/**
 * Runs a change, cutting the power at each of its steps, and again during each recovery. Returns the number of cuts.
 */
function cutEverywhere(t, name: string, start: Buffer, run: (machine: Machine) => void, cutsPerStep = CUTS_PER_STEP) {
  const random = randomFrom(start.length + name.length);
  const machine = new Machine(start);
  const crashes: Machine[] = [];
  machine.onStep = () => crashes.push(...Array.from({ length: cutsPerStep }, () => machine.afterPowerCut(random)));
  run(machine);
  const [before, after] = [stateOf(start), stateOf(machine.image.bytes)];
  t.not(after, before, name);
  t.is(stateOf(machine.afterPowerCut(random).view()), after, `${name} is durable once it returns`);

  let cuts = crashes.length;
  for (const crashed of crashes) {
    const seen = crashed.view();
    t.true([before, after].includes(stateOf(seen)), name);
    crashed.onStep = () => {
      cuts++;
      t.true(crashed.afterPowerCut(random).view().equals(seen), `${name}, cut again while recovering`);
    };
    crashed.store();
    t.true(crashed.image.bytes.equals(seen), `${name}: a writer recovers what a reader saw`);
    t.is(crashed.journal, undefined);
  }
  return cuts;
}

/** Fails each step of a change in turn, as a full or broken host disk would. Returns the number of failures. */
function failEverywhere(t, name: string, start: Buffer, run: (machine: Machine) => void) {
  const undisturbed = new Machine(start);
  let [steps, commitPoint, hadJournal] = [0, Infinity, false];
  // A shrink is committed by its truncation, and any other change by the removal of its journal.
  undisturbed.onStep = () => {
    hadJournal ||= undisturbed.journal !== undefined;
    const isCommitted = undisturbed.image.size < start.length || (hadJournal && !undisturbed.journal);
    if (isCommitted) commitPoint = Math.min(commitPoint, steps);
    steps++;
  };
  run(undisturbed);
  const [before, after] = [stateOf(start), stateOf(undisturbed.image.bytes)];
  for (let failing = 0; failing < steps; failing++) {
    const machine = new Machine(start);
    let step = 0;
    machine.onStep = (tear) => {
      if (step++ !== failing) return;
      tear?.();
      throw Object.assign(new Error("ENOSPC: no space left on device, write"), { code: "ENOSPC", syscall: "write" });
    };
    if (failing >= commitPoint) {
      run(machine);
      t.is(stateOf(machine.view()), after, `${name}: a failure after the commit does not fail the change`);
      machine.store();
      t.is(machine.journal, undefined, `${name}: the next writer accepts the journal that is left`);
      continue;
    }
    t.throws(() => run(machine), { code: "ENOSPC" }, name);
    t.is(stateOf(machine.image.bytes), before, name);
    t.is(machine.journal, undefined, name);
  }
  return steps;
}

for (const geometry of quickOn("edfs")) {
  test(`${geometry.long}${geometry.name}: a power cut or an I/O error at any step leaves the state before or after`, (t) => {
    const cutsPerStep = CUT_MOST.includes(geometry.name) ? CUTS_PER_STEP : 1;
    const counts = { operations: 0, cuts: 0, errors: 0 };
    for (const { name, prepare, run } of scenarios(geometry)) {
      const image = newImage(geometry, geometry.name === "simplefs" ? 100 : 500);
      prepare(image);
      process.env.SOURCE_DATE_EPOCH = String(Number(process.env.SOURCE_DATE_EPOCH) + 1);
      counts.operations++;
      counts.cuts += cutEverywhere(t, name, image.buffer!, run, cutsPerStep);
      counts.errors += failEverywhere(t, name, image.buffer!, run);
    }
    t.log(JSON.stringify(counts));
    t.true(counts.cuts > counts.operations && counts.errors > counts.operations, JSON.stringify(counts));
  });
}

const RESIZES = [
  ["ext4", "shrinks", 700],
  ["ext4", "grows without reserved descriptor blocks", 4500],
  ["sfsh", "is rebuilt smaller", 700],
] as const;

for (const [format, what, kibibytes] of RESIZES) {
  testIf("mke2fs")(
    `[long] ${format} ${what}: a power cut or an I/O error at any step leaves the state before or after`,
    (t) => {
      const w = new Workspace(t);
      makeScatteredImage(w, format);
      const resize = (machine: Machine) =>
        void finish(resizeVolume(openVolume(machine.store(), { writable: true }), () => kibibytes * 1024, {}));
      const start = w.read("start.img");
      t.log(cutEverywhere(t, what, start, resize, 1), failEverywhere(t, what, start, resize));
    },
  );
}

test("a repair is as atomic as any other change", (t) => {
  const image = newImage(
    EVERY.find(({ name }) => name === "edfs")!,
    500,
  );
  for (const name of ["a", "b"]) image.writeFileSync(name, name);
  // The second file's first pointer becomes the first file's.
  image.buffer!.copy(image.buffer!, 1536 + 3 * 16 + 8, 1536 + 2 * 16 + 8, 1536 + 2 * 16 + 10);
  const repair = (machine: Machine) => void finish(openForRepair(machine.store(), {}).run());
  t.log(cutEverywhere(t, "repair", image.buffer!, repair), failEverywhere(t, "repair", image.buffer!, repair));
});

test("the test device would catch a commit without a journal", (t) => {
  const image = newImage(EVERY[0], 500);
  const machine = new Machine(image.buffer!);
  image.writeFileSync("/1", pattern(20_000));
  machine.image.write(image.buffer!, 0);
  const random = randomFrom(1);
  t.true(Array.from({ length: 20 }, () => checkImage(machine.afterPowerCut(random).view()).clean).includes(false));
});

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { finish } from "#core/base/steps";
import { allocateZeros, readBytes } from "#core/device/device";
import { Disk } from "#core/device/disk";
import { withLength } from "#core/device/new-length";
import { windowOn } from "#core/device/window";
import test from "ava";
import { Machine, randomFrom } from "../support/power";
import { pattern, ROOT } from "../support/tools";

const START = pattern(40_000, 1);
const CHANGES = [
  { position: 100, bytes: pattern(900, 2) },
  { position: 19_000, bytes: pattern(2000, 3) },
  { position: 39_500, bytes: pattern(1000, 4) },
  { position: 61_000, bytes: pattern(500, 5) },
];
const STAGED = { position: 60_000, bytes: pattern(3000, 6) };

function change(machine: Machine, length: number, changes = CHANGES) {
  const store = withLength(machine.store(), length);
  try {
    if (length > START.length) {
      store.device.write(pattern(100, 7), 70_000);
      finish(allocateZeros(store.device, [{ start: 65_000, count: 20_000 }]));
      store.device.write(STAGED.bytes, STAGED.position);
    }
    finish(store.commit(changes));
  } finally {
    store.close();
  }
}

function expected(length: number, changes = CHANGES) {
  const bytes = Buffer.alloc(length);
  for (const part of [{ position: 0, bytes: START }, STAGED, ...changes])
    if (part.position < length) part.bytes.copy(bytes, part.position);
  return bytes;
}

for (const [name, length, changes] of [
  ["growing", 90_000, CHANGES],
  ["shrinking", 20_000, CHANGES],
  ["growing with no changes", 90_000, []],
  ["shrinking with no changes", 20_000, []],
] as [string, number, typeof CHANGES][]) {
  const after = expected(length, changes);

  test(`${name}: a power cut at any step, and again in recovery, leaves the state before or after`, (t) => {
    const random = randomFrom(length);
    const machine = new Machine(START);
    const crashes: Machine[] = [];
    machine.onStep = () => crashes.push(...Array.from({ length: 12 }, () => machine.afterPowerCut(random)));
    change(machine, length, changes);
    t.true(machine.afterPowerCut(random).image.bytes.equals(after));
    for (const crashed of crashes) {
      const seen = crashed.view();
      t.true(seen.equals(START) || seen.equals(after));
      crashed.onStep = () => {
        const again = crashed.afterPowerCut(random);
        again.store();
        t.true(again.image.bytes.equals(seen));
      };
      crashed.store();
      t.true(crashed.image.bytes.equals(seen));
      t.is(crashed.journal, undefined);
    }
  });

  test(`${name}: after failures from any step on, success or failure matches the image's state, even if the rollback fails`, (t) => {
    const random = randomFrom(length);
    const counter = new Machine(START);
    let steps = 0;
    counter.onStep = () => steps++;
    change(counter, length, changes);
    for (let first = 0; first < steps; first++) {
      // The host fails once, or from then on, or once and again at each step of the rollback.
      for (const second of [undefined, "all", 1, 2, 3, 4, 5, 6, 7]) {
        const machine = new Machine(START);
        let step = -first - 1;
        machine.onStep = (tear) => {
          if (++step !== 0 && step !== second && !(second === "all" && step > 0)) return;
          tear?.();
          throw Object.assign(new Error("ENOSPC: no space left on device"), { code: "ENOSPC", syscall: "write" });
        };
        let state = after;
        try {
          change(machine, length, changes);
        } catch (error: any) {
          t.is(error.code, "ENOSPC");
          state = START;
        }
        machine.onStep = () => {};
        t.true(machine.view().equals(state));
        const crashed = machine.afterPowerCut(random);
        crashed.store();
        t.true(crashed.image.bytes.equals(START) || crashed.image.bytes.equals(after));
        machine.store();
        t.true(machine.image.bytes.equals(state));
        t.is(machine.journal, undefined);
      }
    }
  });
}

test("the file is unchanged until the commit, and a disk commits even if no block has changed", (t) => {
  const machine = new Machine(START);
  const store = withLength(machine.store(), 80_000);
  const disk = new Disk(store, 1000);
  disk.begin();
  disk.noteAllocated(40, 40);
  store.device.write(STAGED.bytes, STAGED.position);
  t.true(readBytes(store.device, 0, store.device.size).equals(expected(80_000, [])));
  t.true(machine.image.bytes.equals(START));
  disk.commit();
  t.true(machine.image.bytes.equals(expected(80_000, [])));
});

test("a window keeps its length, and an unchanged length writes a version 1 journal", (t) => {
  const machine = new Machine(START);
  const versions = new Set<number>();
  machine.onStep = () => machine.journal?.size && versions.add(machine.journal.bytes.readUInt32LE(16));
  finish(withLength(windowOn(machine.store(), { start: 0, count: 30_000 }), 500).commit([CHANGES[0]]));
  finish(withLength(machine.store(), START.length).commit([CHANGES[1]]));
  t.true(machine.image.bytes.equals(expected(START.length, CHANGES.slice(0, 2))));
  t.deepEqual([...versions], [1]);
});

const fixture = (name: string) => gunzipSync(readFileSync(join(ROOT, "fixtures", "journal", `${name}.gz`)));

test("a version 2 journal written by a released version is still recovered", (t) => {
  const machine = new Machine(fixture("growing.img"), fixture("growing.img-journal"));
  t.is(machine.image.bytes.toString("latin1").replaceAll("\0", ""), "after!tail");
  machine.store();
  t.is(machine.image.bytes.toString(), "before");
});

test("a journal does not cut off what another program wrote past the old end", (t) => {
  const image = fixture("growing.img");
  image.write("other", 2000);
  const machine = new Machine(image, fixture("growing.img-journal"));
  t.throws(() => machine.store(), { code: "ESTALE" });
  t.true(machine.image.bytes.equals(image));
});

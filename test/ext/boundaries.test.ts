// Sets each field of ext's inodes, directory entries, extents and attributes to boundary values, with valid checksums,
// and compares the verdict and the repair with what e2fsck and debugfs say. support/boundary-rules.ts has the rules.
import { extTest } from "../support/ext";
import { quickFirst } from "../support/long";
import { randomFrom } from "../support/power";
import { FIRST_SEED } from "../support/sweep";
import { Workspace } from "../support/tools";
import { boundaryCases } from "./support/boundary-cases";
import { EXCEPTIONS } from "./support/boundary-exceptions";
import { violationsOf } from "./support/boundary-rules";
import { runTrials } from "./support/boundary-trial";
import { readWithDebugfs } from "./support/debugfs";
import { makeSample, SAMPLES } from "./support/samples";

const BATCH = 64;
/** The quick test runs one case in this many, on the first sample. The long tests run every case. */
const QUICK_STEP = 100;
/** A regular expression. If it is set, exactly the cases whose names match it are run. */
const ONLY = process.env.INODEKIT_CASES;

const SUBJECTS = [{ sample: SAMPLES[0], step: QUICK_STEP }, ...SAMPLES.map((sample) => ({ sample, step: 1 }))];

for (const [{ sample, step }, long] of quickFirst(SUBJECTS)) {
  extTest(
    `${long}boundary values in ${sample.name}: the verdict is e2fsck's, and repair keeps the files`,
    async (t) => {
      const w = new Workspace(t);
      const image = makeSample(w, sample);
      const [original] = await readWithDebugfs([w.path("a.img")]);
      t.true(original.size > 2 && [...original.values()].some(({ content }) => content));

      const random = randomFrom(FIRST_SEED);
      const cases = boundaryCases(sample, image).filter(({ name }) =>
        ONLY ? new RegExp(ONLY).test(name) : random(step) === 0,
      );
      const failures: string[] = [];
      let accepted = 0;
      for (let first = 0; first < cases.length; first += BATCH) {
        for (const trial of await runTrials(w, cases.slice(first, first + BATCH))) {
          accepted += Number(trial.e2fsck.status === 0);
          const excused = EXCEPTIONS.flatMap(({ cases: names, rules }) => (names.test(trial.name) ? rules : []));
          for (const { rule, detail } of violationsOf(trial, original))
            if (!excused.some((each) => each === rule)) failures.push(`${trial.name}: ${rule}: ${detail}`);
        }
      }
      t.log(`${cases.length} cases, of which e2fsck accepts ${accepted}`);
      t.deepEqual(failures, []);
      // If the test computed its checksums wrongly, e2fsck would reject every case.
      if (!ONLY) t.true(accepted > 0 && accepted < cases.length);
    },
  );
}

import test from "ava";
import { RunSet, single } from "#core/base/run-set";

const NUMBERS = [0, 1, 2, 3, 4];

function setOf(mask: number): RunSet {
  return RunSet.of(NUMBERS.filter((number) => (mask >> number) & 1).map(single));
}

test("union and intersection agree with bit masks for every pair of small sets, and change neither", (t) => {
  for (let a = 0; a < 2 ** NUMBERS.length; a++) {
    for (let b = 0; b < 2 ** NUMBERS.length; b++) {
      const [first, second] = [setOf(a), setOf(b)];
      t.deepEqual(
        [first.union(second), first.intersection(second), first, second].map((set) => set.spans()),
        [a | b, a & b, a, b].map((mask) => setOf(mask).spans()),
      );
    }
  }
});

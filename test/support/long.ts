// Each test is either quick or long. `npm run test:long` runs the tests whose titles start with "[long] ", and
// `npm test` runs all the others. So every test is in exactly one of the two runs.

const LONG = "[long] ";

/** Returns the start of a test's title: nothing for a quick test, and the tag for a long one. */
export function longUnless(isQuick: boolean) {
  return isQuick ? "" : LONG;
}

/** Pairs each case with the start of its title. The first case is quick, and so is every `step`th case after it. */
export function quickOneIn<Case>(step: number, cases: readonly Case[]): [Case, string][] {
  return cases.map((each, index) => [each, longUnless(index % step === 0)]);
}

/** Pairs each case with the start of its title. Only the first case is quick. */
export function quickFirst<Case>(cases: readonly Case[]) {
  return quickOneIn(cases.length, cases);
}

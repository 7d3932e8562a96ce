/** The Levenshtein distance: the fewest insertions, deletions and substitutions that turn one word into the other. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let at = 0; at < a.length; at++) {
    const above = row;
    row = [at + 1];
    for (let other = 0; other < b.length; other++)
      row.push(Math.min(row[other]! + 1, above[other + 1]! + 1, above[other]! + Number(a[at] !== b[other])));
  }
  return row[b.length]!;
}

/** Returns the choice that the user probably meant by `word`, or undefined if none is close enough. */
export function nearestWord(word: string, choices: readonly string[]): string | undefined {
  const from = (choice: string): number => distance(word.slice(0, 100).toLowerCase(), choice.toLowerCase());
  const [nearest] = choices.toSorted((a, b) => from(a) - from(b));
  const isNear = nearest !== undefined && from(nearest) <= Math.max(2, word.length / 3) && from(nearest) < word.length;
  return isNear ? nearest : undefined;
}

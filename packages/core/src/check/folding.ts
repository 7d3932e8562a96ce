// One piece of damage, such as an overwritten bitmap, can produce thousands of similar items. A report lists a few such
// items separately, but folds a larger number into one item, because they almost certainly have a single cause.

/** For each kind of item, the largest number that is still listed separately. */
const MAX_LISTED_SEPARATELY = {
  /**
   * Faults with the same code among one directory's entries. A larger number suggests that file data is being read as
   * entries.
   */
  entries: 25,
  /** Orphaned inodes. A larger number suggests that their directory was lost. */
  orphans: 10,
  /** Runs of wrong bits in a bitmap. A larger number suggests that the bitmap was overwritten. */
  bitmapRuns: 20,
  /** Runs of blocks without an owner, which repair saves as files in lost+found. */
  lostRuns: 50,
  /** Paths in one subtree that a comparison finds to be missing or extra. */
  subtreePaths: 25,
} as const;

type ItemKind = keyof typeof MAX_LISTED_SEPARATELY;

/** Whether there are too many items of this kind to list separately. */
export function shouldFold(kind: ItemKind, items: readonly unknown[]): boolean {
  return items.length > MAX_LISTED_SEPARATELY[kind];
}

/** Returns one group for each item, or a single group of all the items if there are too many to list separately. */
export function foldedGroups<Item>(kind: ItemKind, items: Item[]): Item[][] {
  return shouldFold(kind, items) ? [items] : items.map((item) => [item]);
}

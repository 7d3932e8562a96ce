// Lists of changes to the features, such as "none,extent,^has_journal". Later changes override earlier ones.

/**
 * In each pair, the first feature needs the second. If the second is off, the first is turned off too, unless the
 * command line asks for it.
 */
const DEPENDENT = [
  ["metadata_csum_seed", "metadata_csum"],
  ["orphan_file", "has_journal"],
] as const;

export function splitList(list: string): string[] {
  return list.split(/[\s,]/).filter(Boolean);
}

/** Returns the features that are on after all the changes. */
export function enabledBy(changes: readonly string[]): Set<string> {
  const enabled = new Set<string>();
  for (const change of changes) {
    const written = change.replace(/^[\^+-]/, "").toLowerCase();
    const name = written === "extents" ? "extent" : written;
    if (name === "none" || name === "clear") enabled.clear();
    else if (/^[\^-]/.test(change)) enabled.delete(name);
    else enabled.add(name);
  }
  return enabled;
}

export function combineFeatures(configured: readonly string[], asked: readonly string[]): string[] {
  const enabled = enabledBy([...configured, ...asked]);
  const withdrawn = DEPENDENT.filter(([, needed]) => !enabled.has(needed)).map(([feature]) => `^${feature}`);
  return [...configured, ...withdrawn, ...asked];
}

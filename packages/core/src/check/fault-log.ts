// Collects faults, and keeps one piece of damage from filling the report. Similar faults of one inode are folded into
// one as they arrive. Similar faults among a directory's entries are folded only for display, because repair needs each
// entry.
import { appendTo } from "../base/collections";
import type { Entry } from "../seam/file-system";
import type { Problem } from "../seam/problem";
import { findingText, generalProblems } from "../wording/findings/general";
import type { Finding } from "./findings";
import { shouldFold } from "./folding";

/** The largest number of blocks, inodes or paths that a finding lists. */
export const MAX_LISTED = 1000;

/** A problem together with the details that the checker needs to find paths, and that repair needs. */
export interface Fault extends Problem {
  /** Further inodes that are involved. The message refers to them with `otherInode` placeholders. */
  readonly others?: readonly number[];
  /** The faulty entry, which is in the directory `inode`. */
  readonly entry?: Entry;
}

/** Faults of one inode that have the same kind are folded into one. */
function kindOf({ code, inode, remedy, wrongByte }: Fault): string {
  return `${code} ${inode} ${remedy} ${wrongByte !== undefined}`;
}

/** A structure may be read several times during a check, so a fault that is reported again is recorded only once. */
export class FaultLog {
  readonly faults: Fault[] = [];
  /** The number of calls to `report`, including the calls that added no fault. */
  reportCount = 0;
  private readonly seen = new Set<string>();
  /** For each inode and kind of fault: the first such fault, its index in `faults`, and whether more followed. */
  private readonly repeats = new Map<string, { index: number; first: Fault; hasMore: boolean }>();

  readonly report = (fault: Fault): void => {
    this.reportCount++;
    const kind = fault.inode === undefined || fault.entry ? undefined : kindOf(fault);
    // Once an inode is known to have several faults of a kind, a further one changes nothing. Skip building its key.
    if (kind !== undefined && this.repeats.get(kind)?.hasMore) return;
    const key = `${fault.code} ${fault.inode} ${fault.entry?.name} ${fault.entry?.inode} ${fault.others?.join()} ${fault.message.key}`;
    if (this.seen.has(key)) return;
    if (kind !== undefined && this.foldRepeat(kind, fault)) return;
    this.seen.add(key);
    this.faults.push(fault);
  };

  /**
   * Returns whether the fault was merged into an earlier one. For example, an indirect block full of garbage has
   * hundreds of invalid pointers, but is reported as one fault.
   */
  private foldRepeat(kind: string, fault: Fault): boolean {
    const earlier = this.repeats.get(kind);
    if (!earlier) {
      this.repeats.set(kind, { index: this.faults.length, first: fault, hasMore: false });
      return false;
    }
    const { index, first } = earlier;
    earlier.hasMore = true;
    this.faults[index] = { ...first, message: generalProblems.withMoreOfSameKind(first.message) };
    return true;
  }
}

/**
 * Where very many entries of one directory have the same kind of fault, merges their findings into the first one, which
 * receives their paths and inodes. `findings` has one element for each of `faults`.
 */
export function foldEntryFindings(faults: readonly Fault[], findings: readonly Finding[]): Finding[] {
  const groups = new Map<string | number, Finding[]>();
  faults.forEach(({ code, inode, entry }, index) => {
    const key = entry ? `${code} ${inode}` : index;
    appendTo(groups, key, findings[index]!);
  });
  const folded = new Set<Finding>();
  for (const group of groups.values()) {
    if (!shouldFold("entries", group)) continue;
    const first = group[0]!;
    const listed = group.slice(0, MAX_LISTED);
    first.message = findingText.withMoreEntries(first.message, group.length - 1);
    first.paths &&= [...new Set(listed.flatMap(({ paths }) => paths ?? []))];
    first.inodes &&= [...new Set(listed.flatMap(({ inodes }) => inodes ?? []))];
    for (const finding of group.slice(1)) folded.add(finding);
  }
  return findings.filter((finding) => !folded.has(finding));
}

// One cause must not flood the report. An inode's repeats are folded as they come. A directory's are folded only when
// they are shown, as repair needs each entry.
import { keyOf, textOf } from "../base/statement";
import type { Entry } from "../seam/file-system";
import type { Problem } from "../seam/problem";
import type { Finding } from "./findings";

export const MOST_LISTED = 1000;

/** A problem as the checker holds it, with what it needs to name paths and to repair. */
export interface Fault extends Problem {
  /** Further inodes involved. In `message`, `{n}` stands for the nth of them. */
  readonly others?: readonly number[];
  /** The entry of directory `inode` that is at fault. */
  readonly entry?: Entry;
}

/** Gathers faults. One that is met again, because a structure is read again, counts once. */
export class FaultLog {
  readonly faults: Fault[] = [];
  /** Repeats count too. */
  reportCount = 0;
  private readonly seen = new Set<string>();
  /** Where the first of each inode's faults of one kind stands, and how many more it has. */
  private readonly repeats = new Map<string, { index: number; first: Fault; more: number }>();

  readonly report = (fault: Fault): void => {
    this.reportCount++;
    const key = `${fault.code} ${fault.inode} ${fault.entry?.name} ${fault.entry?.inode} ${fault.others?.join()} ${keyOf(fault.message)}`;
    if (this.seen.has(key)) return;
    if (fault.inode !== undefined && !fault.entry && this.foldRepeat(fault)) return;
    this.seen.add(key);
    this.faults.push(fault);
  };

  /** One garbled pointer block holds hundreds of bad pointers, and is one fault. */
  private foldRepeat(fault: Fault): boolean {
    const key = `${fault.code} ${fault.inode} ${fault.remedy} ${fault.wrongByte !== undefined}`;
    const earlier = this.repeats.get(key);
    if (!earlier) {
      this.repeats.set(key, { index: this.faults.length, first: fault, more: 0 });
      return false;
    }
    if (earlier.more++ === 0) {
      this.faults[earlier.index] = {
        ...earlier.first,
        message: `${textOf(earlier.first.message)}, and has more such faults`,
      };
    }
    return true;
  }
}

/** More faults than this of one kind in one directory's entries have one cause, such as data taken for entries. */
export const MOST_ENTRIES_APART = 25;

/** Makes one finding of each such flood, which keeps the paths. */
export function foldFloods(faults: readonly Fault[], findings: readonly Finding[]): Finding[] {
  const groups = new Map<string | number, Finding[]>();
  faults.forEach(({ code, inode, entry }, index) => {
    const key = entry ? `${code} ${inode}` : index;
    if (!groups.get(key)?.push(findings[index]!)) groups.set(key, [findings[index]!]);
  });
  const folded = new Set<Finding>();
  for (const group of groups.values()) {
    if (group.length <= MOST_ENTRIES_APART) continue;
    const first = group[0]!;
    const listed = group.slice(0, MOST_LISTED);
    first.message += `; ${group.length - 1} more entries of that directory have such a fault`;
    first.paths &&= [...new Set(listed.flatMap(({ paths }) => paths ?? []))];
    first.inodes &&= [...new Set(listed.flatMap(({ inodes }) => inodes ?? []))];
    for (const finding of group.slice(1)) folded.add(finding);
  }
  return findings.filter((finding) => !folded.has(finding));
}

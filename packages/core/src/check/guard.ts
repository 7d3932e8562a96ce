import { about, damage } from "../base/errors";
import { ignoreDamage } from "../seam/problem";
import type { Medium } from "../volume/volume";
import { examine } from "./check";
import { findingsOf } from "./describe";
import { FINDING_KINDS } from "./findings";

/** Past this many inodes a full check before each command costs too much, and only local checks remain. */
const GUARDED_INODES = { inUse: 100_000, inAll: 2_000_000 };

/** Refuses to let an ordinary tool write to an image that is damaged in a way that writing could make worse. */
export function guardAgainstDamage(medium: Medium): void {
  const { inodes } = medium.format.open(medium.disk, ignoreDamage);
  if (inodes.numbers.count > GUARDED_INODES.inAll) return;
  if (inodes.recorded && inodes.numbers.count - inodes.freeCount() > GUARDED_INODES.inUse) return;
  const { faults, survey } = examine(() => medium);
  const [worst] = findingsOf(
    faults.filter((fault) => !fault.warning && FINDING_KINDS[fault.code].stopsWriting).slice(0, 1),
    survey,
  );
  if (worst) throw about(medium.label, damage(`not safe to change, as ${worst.message}`));
}

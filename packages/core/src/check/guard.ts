import { about, damage, DAMAGE_ADVICE } from "../base/errors";
import { ignoreDamage } from "../seam/problem";
import type { Medium } from "../volume/volume";
import { examine } from "./check";
import { findingsOf } from "./describe";
import { FINDING_KINDS } from "./findings";

/** Past this many inodes a full check before each command costs too much, and only local checks remain. */
const GUARDED_INODES = { inUse: 100_000, inAll: 2_000_000 };

/** The first finding of the gravest risk that an image has, if it is small enough to check. */
function worstFinding(medium: Medium): { risk: "local" | "spreading"; message: string } | undefined {
  const { inodes } = medium.format.open(medium.disk, ignoreDamage);
  if (inodes.numbers.count > GUARDED_INODES.inAll) return undefined;
  if (inodes.recorded && inodes.numbers.count - inodes.freeCount() > GUARDED_INODES.inUse) return undefined;
  const { faults, survey } = examine(() => medium);
  for (const risk of ["spreading", "local"] as const) {
    const fault = faults.find(({ warning, code }) => !warning && FINDING_KINDS[code].risk === risk);
    if (fault) return { risk, message: findingsOf([fault], survey)[0]!.message };
  }
  return undefined;
}

/** Refuses to let an ordinary tool write to an image that is damaged in a way that writing could make worse. */
export function guardAgainstDamage(medium: Medium): void {
  const worst = worstFinding(medium);
  if (worst) throw about(medium.label, damage(`not safe to change, as ${worst.message}`));
}

/** A driver goes on around local damage, and fails only the operations that meet it. */
export function guardMount(medium: Medium, warn: ((message: string) => void) | undefined): void {
  const worst = worstFinding(medium);
  if (worst?.risk === "spreading")
    throw about(medium.label, damage(`safe to mount only with -o ro, as ${worst.message}`));
  if (worst) warn?.(`${medium.label}: ${worst.message}${DAMAGE_ADVICE}`);
}

import { withSubject, damage, DAMAGE_ADVICE, unsupported } from "../base/errors";
import { ignoreDamage } from "../seam/problem";
import type { Volume } from "../volume/volume";
import { examine } from "./check";
import { findingsOf } from "./describe";
import { FINDING_KINDS } from "./findings";
import { Survey } from "./survey";

/** Past this many inodes a full check before each command costs too much, and only local checks remain. */
const GUARDED_INODES = { inUse: 1_500_000, inAll: 10_000_000 };

/** The first finding of the gravest risk that an image has, if it is small enough to check. */
function worstFinding(volume: Volume): { risk: "local" | "spreading"; message: string } | undefined {
  const { inodes } = volume.format.open(volume.disk, ignoreDamage);
  if (inodes.numbers.count > GUARDED_INODES.inAll) return undefined;
  if (inodes.recorded && inodes.numbers.count - inodes.freeCount() > GUARDED_INODES.inUse) return undefined;
  const { faults, survey } = examine(() => volume);
  for (const risk of ["spreading", "local"] as const) {
    const fault = faults.find(({ warning, code }) => !warning && FINDING_KINDS[code].risk === risk);
    if (fault) return { risk, message: findingsOf([fault], survey)[0]!.message };
  }
  return undefined;
}

/** Refuses to let an ordinary tool write to an image that is damaged in a way that writing could make worse. */
export function guardAgainstDamage(volume: Volume): void {
  const worst = worstFinding(volume);
  if (worst) throw withSubject(volume.label, damage(`not safe to change, as ${worst.message}`));
}

/** A driver goes on around local damage, and fails only the operations that meet it. */
export function guardMount(volume: Volume, warn: ((message: string) => void) | undefined): void {
  const worst = worstFinding(volume);
  if (worst?.risk === "spreading")
    throw withSubject(volume.label, damage(`safe to mount only with -o ro, as ${worst.message}`));
  if (worst) warn?.(`${volume.label}: ${worst.message}${DAMAGE_ADVICE}`);
}

/** The message of the first error that a full check finds, if there is one, and what the check found to be in use. */
export function firstError(volume: Volume): { error: string | undefined; survey: Survey | undefined } {
  const { faults, survey } = examine(() => volume);
  const [first] = findingsOf(
    faults.filter(({ warning, isStaleUsage }) => !warning && !isStaleUsage).slice(0, 1),
    survey,
  );
  return { error: first?.message, survey };
}

/** For work that would make any fault permanent. It gives what the check found to be in use. */
export function requireSound(volume: Volume, work: string): Survey {
  const obstacle = volume.fs.unsupported?.writing;
  if (obstacle) throw unsupported(obstacle);
  const { error, survey } = firstError(volume);
  if (error !== undefined) throw damage(`not safe to ${work}, as ${error}`);
  return survey!;
}

// Checks an image before it is changed. Writing to a damaged image can destroy more data: for example, a block that is
// wrongly marked free would be allocated to a second file.
import { withSubject, damage, DAMAGE_ADVICE, unsupported } from "../base/errors";
import { ignoreDamage } from "../seam/problem";
import type { Volume } from "../volume/volume";
import { examine } from "./check";
import { findingsOf } from "./describe";
import { FINDING_KINDS } from "./findings";
import { Survey } from "./survey";

/**
 * With more inodes than this, a full check before each command would be too slow. A command then detects only the
 * damage in the structures that it reads.
 */
const GUARDED_INODES = { inUse: 1_500_000, inAll: 10_000_000 };

/**
 * Returns the first finding that has the highest risk. Returns undefined if there is no risk, or the image is too large
 * to check.
 */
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
  if (worst) throw withSubject(volume.label, damage(`not safe to change, because ${worst.message}`));
}

/**
 * Local damage does not prevent a writable mount. As with a kernel driver, only the operations that reach the damage
 * fail.
 */
export function guardMount(volume: Volume, warn: ((message: string) => void) | undefined): void {
  const worst = worstFinding(volume);
  if (worst?.risk === "spreading")
    throw withSubject(volume.label, damage(`safe to mount only with -o ro, because ${worst.message}`));
  if (worst) warn?.(`${volume.label}: ${worst.message}${DAMAGE_ADVICE}`);
}

/** Runs a full check. Returns the message of the first error, if there is one, and the survey of what is in use. */
export function firstError(volume: Volume): { error: string | undefined; survey: Survey | undefined } {
  const { faults, survey } = examine(() => volume);
  const [first] = findingsOf(
    faults.filter(({ warning, isStaleUsage }) => !warning && !isStaleUsage).slice(0, 1),
    survey,
  );
  return { error: first?.message, survey };
}

/**
 * Throws unless the image has no errors, for work that would make any damage permanent. Returns the survey of what is
 * in use.
 */
export function requireConsistent(volume: Volume, work: string): Survey {
  const obstacle = volume.fs.unsupported?.writing;
  if (obstacle) throw unsupported(obstacle);
  const { error, survey } = firstError(volume);
  if (error !== undefined) throw damage(`not safe to ${work}, because ${error}`);
  return survey!;
}

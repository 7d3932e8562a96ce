import { refusal } from "../../../base/errors";
import { RunSet, single } from "../../../base/run-set";
import type { Statement } from "../../../base/statement";
import { OWN_BLOCK, type Site } from "../../../seam/site";
import { groupProblems } from "../../../wording/findings/ext-superblock";
import { groupRepairs } from "../../../wording/repairs/ext";
import type { OwnFault } from "../context";
import { allowedBlocksOf, type Misplacement, NOWHERE } from "../groups/group-places";
import { writeBackups } from "../groups/superblock-copies";
import type { ExtParts } from "../parts";

function problemOf(misplaced: readonly Misplacement[]): Statement {
  const { group, name, stated, actual } = misplaced[0]!;
  const others = misplaced.length - 1;
  return actual === NOWHERE
    ? groupProblems.impossibleLocation(group, name, stated, others)
    : groupProblems.misplaced(group, name, stated, actual, others);
}

function allocateBitmap({ context, groups }: ExtParts, { group, name }: Misplacement): void {
  const span = context.disk.supply?.take(allowedBlocksOf(context.geometry, group), 1, "data");
  if (!span) throw refusal("ENOSPC", `group ${group} has no free block for a new bitmap`);
  groups.descriptors.set(group, name, span.start);
  (name === "block_bitmap" ? groups.blockBitmaps : groups.inodeBitmaps).initialise(group);
}

/** Returns the faults that opening the image found in the descriptors, and has already corrected in memory. */
export function descriptorFaults(fs: ExtParts): OwnFault[] {
  const { descriptors, misplaced } = fs.groups;
  const found = misplaced.filter(({ actual }) => actual !== NOWHERE);
  const lost = misplaced.filter(({ actual }) => actual === NOWHERE);
  const faults: OwnFault[] = [];
  const siteOf = ({ group, name, actual }: Misplacement): Site =>
    descriptors.siteOf(group, name, actual === NOWHERE ? OWN_BLOCK : actual);
  if (descriptors.failedChecksums.size > 0) {
    const groups = RunSet.of([...descriptors.failedChecksums].map(single)).spans();
    const message = groupProblems.descriptorChecksum(groups);
    const repair = (): Statement => {
      for (const group of descriptors.failedChecksums) {
        fs.inodes.recountUnused(group);
        descriptors.setFlag(group, "block_uninit", false);
      }
      return groupRepairs.descriptors(groups);
    };
    const site = descriptors.checksumSite([...descriptors.failedChecksums][0]!);
    faults.push({
      problem: { code: "checksum-wrong", message, site, remedy: "settings", isCorrectedInMemory: true },
      repair,
    });
  }
  if (found.length > 0) {
    const repair = (): Statement => {
      for (const { group, name, actual } of found) descriptors.set(group, name, actual);
      const { group, name, stated, actual } = found[0]!;
      return groupRepairs.location(group, name, stated, actual, found.length - 1);
    };
    faults.push({
      problem: {
        code: "superblock-invalid",
        message: problemOf(found),
        site: siteOf(found[0]!),
        decision: found[0]!.decision,
        remedy: "settings",
        isCorrectedInMemory: true,
      },
      repair,
    });
  }
  if (lost.length > 0) {
    const repair = (): Statement => {
      for (const place of lost) allocateBitmap(fs, place);
      fs.flush();
      writeBackups(fs.context.disk, fs.context.geometry);
      const { group, name, stated } = lost[0]!;
      return groupRepairs.newBitmap(group, name, stated, descriptors.get(group, name), lost.length - 1);
    };
    faults.push({
      problem: {
        code: "superblock-invalid",
        message: problemOf(lost),
        site: siteOf(lost[0]!),
        remedy: "structures",
        isCorrectedInMemory: true,
      },
      repair,
    });
  }
  return faults;
}

import { refusal } from "../../../base/errors";
import { counted } from "../../../base/quantities";
import { describeSpans, RunSet, single } from "../../../base/run-set";
import { OWN_BLOCK, type Site } from "../../../seam/site";
import type { OwnFault } from "../context";
import { homeOf, type Misplacement, NOWHERE } from "../groups/group-places";
import { writeBackups } from "../groups/superblock-copies";
import type { ExtParts } from "../parts";

function describe(misplaced: readonly Misplacement[]): string {
  const { group, name, stated, actual } = misplaced[0]!;
  const truth = actual === NOWHERE ? "where it cannot be" : `but the other witnesses put it at ${actual}`;
  const more =
    misplaced.length > 1 ? `, and ${counted(misplaced.length - 1, "more place")} of the groups are wrong` : "";
  return `group ${group} puts its ${name.replace("_", " ")} at block ${stated}, ${truth}${more}`;
}

function giveNewBlock({ context, groups }: ExtParts, { group, name }: Misplacement): void {
  const span = context.disk.supply?.take(homeOf(context.geometry, group), 1, "data");
  if (!span) throw refusal("ENOSPC", `group ${group} has no free block for it`);
  groups.descriptors.set(group, name, span.start);
  (name === "block_bitmap" ? groups.blockBitmaps : groups.inodeBitmaps).initialise(group);
}

/** What opening found wrong with the descriptors, and has read around. */
export function descriptorFaults(fs: ExtParts): OwnFault[] {
  const { descriptors, misplaced } = fs.groups;
  const found = misplaced.filter(({ actual }) => actual !== NOWHERE);
  const lost = misplaced.filter(({ actual }) => actual === NOWHERE);
  const faults: OwnFault[] = [];
  const siteOf = ({ group, name, actual }: Misplacement): Site =>
    descriptors.siteOf(group, name, actual === NOWHERE ? OWN_BLOCK : actual);
  if (descriptors.unsound.size > 0) {
    const groups = describeSpans("group", RunSet.of([...descriptors.unsound].map(single)).spans());
    const message = `the descriptor of ${groups} does not match its checksum`;
    const mend = (): string => {
      for (const group of descriptors.unsound) {
        fs.inodes.recountUnused(group);
        descriptors.setFlag(group, "block_uninit", false);
      }
      return `write the descriptor of ${groups} anew, believing none of its counts`;
    };
    const site = descriptors.checksumSite([...descriptors.unsound][0]!);
    faults.push({
      problem: { code: "checksum-wrong", message, site, remedy: "settings", isCorrectedInMemory: true },
      mend,
    });
  }
  if (found.length > 0) {
    const mend = (): string => {
      for (const { group, name, actual } of found) descriptors.set(group, name, actual);
      return `put right that ${describe(found)}`;
    };
    faults.push({
      problem: {
        code: "superblock-invalid",
        message: describe(found),
        site: siteOf(found[0]!),
        decision: found[0]!.decision,
        remedy: "settings",
        isCorrectedInMemory: true,
      },
      mend,
    });
  }
  if (lost.length > 0) {
    const mend = (): string => {
      for (const place of lost) giveNewBlock(fs, place);
      fs.flush();
      writeBackups(fs.context.disk, fs.context.geometry);
      return `make ${counted(lost.length, "bitmap")} anew in a free block`;
    };
    faults.push({
      problem: {
        code: "superblock-invalid",
        message: describe(lost),
        site: siteOf(lost[0]!),
        remedy: "structures",
        isCorrectedInMemory: true,
      },
      mend,
    });
  }
  return faults;
}

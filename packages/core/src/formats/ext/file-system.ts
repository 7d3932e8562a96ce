import { unsupported } from "../../base/errors";
import { listed } from "../../base/quantities";
import { Disk } from "../../device/disk";
import { StoredStruct } from "../../parts/superblock/stored-struct";
import type { FileSystem, Projects, Quotas } from "../../seam/file-system";
import { ignoreDamage, type Report } from "../../seam/problem";
import { superblockProblems } from "../../wording/findings/ext-superblock";
import { ExtChecking } from "./capabilities/checking";
import { ExtLabelling } from "./capabilities/labelling";
import { ExtMaintenance } from "./capabilities/maintenance";
import { ExtMountState } from "./capabilities/mount-state";
import { ExtRepairing } from "./capabilities/repairing";
import { ExtWriting } from "./capabilities/writing";
import { descriptorFaults } from "./checking/group-faults";
import { hasExternalJournal, featuresWithoutFields } from "./checking/superblock-rules";
import { checksumSeed, superblockChecksum } from "./checksums";
import type { Basics } from "./context";
import { obstaclesIn, withFeatures } from "./features";
import { geometryOf } from "./groups/geometry";
import { Groups } from "./groups/groups";
import { ExtParts } from "./parts";
import { QuotaAccounting } from "./quotas/accounting";
import { PROJECTS, UNACCOUNTED_PROJECTS } from "./quotas/projects";
import { SUPERBLOCK, SUPERBLOCK_POSITION } from "./structs";

function unsupportedMessage(names: readonly string[], work: string): string | undefined {
  return names.length === 0
    ? undefined
    : `uses ${listed(names, "and")}, which inodekit cannot ${work}; use e2fsprogs for this`;
}

export function readBasics(disk: Disk, report: Report): Basics {
  const superblock = new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION);
  const bytes = superblock.view();
  const geometry = geometryOf(bytes);
  const { features, stored } = geometry;
  if (features.has("metadata_csum") && stored.checksum !== superblockChecksum(bytes)) {
    const site = { field: "checksum", expected: superblockChecksum(bytes) };
    report({ code: "checksum-wrong", message: superblockProblems.checksum(), site, remedy: "settings" });
  }
  const unreadable = unsupportedMessage(
    [
      ...obstaclesIn(stored).reading,
      ...(features.has("64bit") && stored.blocks_count_hi > 0 ? ["2^32 blocks or more"] : []),
    ],
    "read",
  );
  if (unreadable) throw unsupported(unreadable);
  geometry.validate(disk.size);
  return { disk, report, superblock, geometry, features, seed: checksumSeed(bytes, features) };
}

/** An open ext2, ext3 or ext4 file system. It adds the optional capabilities to the parts. */
export class ExtFileSystem extends ExtParts implements FileSystem {
  readonly unsupported: NonNullable<FileSystem["unsupported"]>;
  readonly writing = new ExtWriting(this);
  readonly checking = new ExtChecking(this);
  readonly repairing = new ExtRepairing(this, this.checking);
  readonly maintenance = new ExtMaintenance(this, this.writing);
  readonly mountState = new ExtMountState(this);
  readonly labelling = new ExtLabelling(this, () => {
    const basics = readBasics(this.context.disk, ignoreDamage);
    return new ExtParts(basics, new Groups(basics));
  });
  readonly quotas: Quotas | undefined = this.context.features.has("quota") ? new QuotaAccounting(this) : undefined;
  readonly projects: Projects | undefined = this.context.features.has("project")
    ? this.quotas
      ? PROJECTS
      : UNACCOUNTED_PROJECTS
    : undefined;

  constructor(basics: Basics, groups: Groups) {
    super(basics, groups);
    const { geometry } = basics;
    const { checking, writing } = obstaclesIn(
      withFeatures(geometry.stored, featuresWithoutFields(geometry), () => false),
    );
    const { featuresInUse, flagged } = this;
    const external = hasExternalJournal(this) ? ["an external journal"] : [];
    const { usr_quota_inum, grp_quota_inum } = geometry.stored;
    const hasVisibleQuotas = this.quotas && Math.max(usr_quota_inum, grp_quota_inum) >= geometry.firstInode;
    const visible = hasVisibleQuotas ? ["quota files that are ordinary inodes"] : [];
    this.unsupported = {
      checking: unsupportedMessage([...checking, ...external], "check"),
      // A feature that no inode uses does not prevent a repair. That is known only after the check.
      get repairing() {
        const inUse = flagged.flatMap(([feature]) => (featuresInUse.has(feature) ? [feature] : []));
        return unsupportedMessage([...writing, ...inUse, ...external], "repair");
      },
      writing: unsupportedMessage([...writing, ...external, ...visible], "write to"),
    };
  }

  static open(disk: Disk, report: Report): ExtFileSystem {
    const basics = readBasics(disk, report);
    const groups = new Groups(basics);
    groups.verify();
    const fs = new ExtFileSystem(basics, groups);
    for (const { problem } of descriptorFaults(fs)) report(problem);
    return fs;
  }
}

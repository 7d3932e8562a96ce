import { damage, catchingDamage, unsupported } from "../../../base/errors";
import { counted } from "../../../base/quantities";
import type { Disk } from "../../../device/disk";
import { StoredStruct } from "../../../parts/superblock/stored-struct";
import type { RecoveryStep } from "../../../seam/format";
import { describeProblem, ignoreDamage, type Report } from "../../../seam/problem";
import { hasExternalJournal } from "../checking/superblock-rules";
import { sealSuperblock, superblockChecksum } from "../checksums";
import { JOURNAL_SITE, ORPHANS_SITE, setFeature } from "../context";
import { featuresIn } from "../features";
import { ExtFileSystem } from "../file-system";
import { adoptStoredSeed } from "../groups/former-seed";
import { hasMagic, primaryOf } from "../groups/superblock-copies";
import { recountQuotas } from "../quotas/quota-checks";
import { SUPERBLOCK, SUPERBLOCK_POSITION } from "../structs";
import { openJournal } from "./journal-inode";
import { describeOrphans, FINISH_ORPHANS } from "./orphans";

const stopAtAnyError: Report = (problem) => {
  if (!problem.warning) throw damage(describeProblem(problem));
};

/** Whether the image itself asks for recovery. A restored backup asks for it too, only so that the journal is looked at. */
function isRecoveryStored({ store }: Disk): boolean {
  const primary = primaryOf(store.device);
  return hasMagic(primary) && featuresIn(SUPERBLOCK.read(primary)).has("needs_recovery");
}

function replayJournal(disk: Disk): RecoveryStep | undefined {
  // Until the replay, checksums and counts may be those of a half-written state.
  const fs = ExtFileSystem.open(disk, ignoreDamage);
  const { features, geometry, superblock } = fs.context;
  if (hasExternalJournal(fs))
    throw unsupported("its journal is on another device, which inodekit cannot replay; run e2fsck on it first");
  const journal = features.has("has_journal") || geometry.stored.journal_inum !== 0 ? openJournal(fs) : undefined;
  const isEmpty = journal?.isEmpty !== false;
  const action = isEmpty ? "mark the journal as recovered, as it is empty" : "replay the journal";
  const faults = [...(journal?.fault ? [journal.fault] : []), ...(journal?.replay() ?? [])];
  if (journal?.leftFastCommits) {
    const message = "its journal needs recovery and holds fast_commit records; run e2fsck on it first";
    return { problem: { code: "journal-invalid", message }, action: "replay the journal", isUnfinished: true };
  }
  const wasSealed = superblock.read().checksum === superblockChecksum(superblock.view());
  setFeature(superblock, "needs_recovery", false);
  if (wasSealed) sealSuperblock(superblock.edit());
  if (faults.length === 0 && isEmpty && !isRecoveryStored(disk)) return undefined;
  if (faults.length === 0) {
    const message = "the journal needs recovery; this check saw it replayed, as the next write or mount will";
    return {
      problem: {
        code: "journal-pending",
        message,
        site: { field: "feature_incompat", expected: "no needs_recovery" },
        warning: true,
      },
      action,
    };
  }
  const message = `the journal needs recovery, but ${faults[0]}${faults.length > 1 ? `, with ${counted(faults.length - 1, "more fault")}` : ""}`;
  return {
    problem: { code: "journal-invalid", message, site: JOURNAL_SITE, isCorrectedInMemory: true },
    action: "replay what can be trusted of the journal",
  };
}

/** Gives how many there were. Beside any damage it leaves them all, for a repair to weigh. */
function finishOrphans(disk: Disk): number {
  disk.begin();
  const count = catchingDamage(() => {
    const fs = ExtFileSystem.open(disk, stopAtAnyError);
    if (fs.unsupported.checking) return undefined;
    const { length } = fs.orphans.list();
    fs.orphans.release();
    if (length > 0) recountQuotas(fs);
    fs.groups.writeTotals();
    fs.flush();
    return length;
  });
  if (count === undefined) disk.rollback();
  else disk.commit();
  return count ?? 0;
}

/** Does what the kernel would at a mount: replays the journal, then finishes with the orphans. */
export function recover(disk: Disk): RecoveryStep[] {
  const stored = new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION).read();
  const features = featuresIn(stored);
  const needsReplay = features.has("needs_recovery");
  const steps = [
    needsReplay ? replayJournal(disk) : undefined,
    features.has("metadata_csum") ? adoptStoredSeed(disk) : undefined,
  ].filter((step) => step !== undefined);
  const hasOrphans = needsReplay || stored.last_orphan !== 0 || features.has("orphan_present");
  const count = hasOrphans ? finishOrphans(disk) : 0;
  if (needsReplay || count === 0) return steps;
  const message = describeOrphans(count);
  return [...steps, { problem: { code: "orphan-list", message, site: ORPHANS_SITE }, action: FINISH_ORPHANS }];
}

import { damage, catchingDamage, unsupported } from "../../../base/errors";
import type { Disk } from "../../../device/disk";
import { StoredStruct } from "../../../parts/superblock/stored-struct";
import type { RecoveryStep } from "../../../seam/format";
import { describeProblem, ignoreDamage, type Report } from "../../../seam/problem";
import { extJournalProblems, orphanProblems } from "../../../wording/findings/ext-journal";
import { extJournalRepairs } from "../../../wording/repairs/ext";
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

const stopAtAnyError: Report = (problem) => {
  if (!problem.warning) throw damage(describeProblem(problem));
};

/**
 * Whether needs_recovery is set in the stored superblock. Restoring a backup also sets it in memory, but only so that
 * the journal is examined.
 */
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
  const action = isEmpty ? extJournalRepairs.markedRecovered() : extJournalRepairs.replayed();
  const faults = [...(journal?.fault ? [journal.fault] : []), ...(journal?.replay() ?? [])];
  if (journal?.leftFastCommits) {
    const message = extJournalProblems.fastCommits();
    return { problem: { code: "journal-invalid", message }, action: extJournalRepairs.replayed(), isUnfinished: true };
  }
  const wasSealed = superblock.read().checksum === superblockChecksum(superblock.view());
  setFeature(superblock, "needs_recovery", false);
  if (wasSealed) sealSuperblock(superblock.edit());
  if (faults.length === 0 && isEmpty && !isRecoveryStored(disk)) return undefined;
  if (faults.length === 0) {
    const message = extJournalProblems.pending();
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
  const message = extJournalProblems.pendingWithFaults(faults[0]!, faults.length - 1);
  return {
    problem: { code: "journal-invalid", message, site: JOURNAL_SITE, isCorrectedInMemory: true },
    action: extJournalRepairs.replayedValidParts(),
  };
}

/**
 * Processes the orphans, and returns how many there were. If it finds any damage, it changes nothing and leaves them to
 * repair.
 */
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

/** Does what the kernel would do at a mount: replays the journal, then processes the orphans. */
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
  const message = orphanProblems.unfinished(count);
  return [
    ...steps,
    { problem: { code: "orphan-list", message, site: ORPHANS_SITE }, action: extJournalRepairs.finishedOrphans() },
  ];
}

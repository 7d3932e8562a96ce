// checking/: the rules that ext adds to the generic passes, each with its repair.
import { catchingDamage, unsupported } from "../../../base/errors";
import type { Statement } from "../../../base/statement";
import type { Time } from "../../../base/time";
import type { CheckedUsage } from "../../../seam/capabilities";
import type { FindingCode } from "../../../seam/problem";
import type { Site } from "../../../seam/site";
import { attributeProblems } from "../../../wording/findings/ext-attributes";
import { extInodeProblems } from "../../../wording/findings/ext-inodes";
import { extJournalProblems, orphanProblems } from "../../../wording/findings/ext-journal";
import { superblockProblems, type UnverifiedFeature } from "../../../wording/findings/ext-superblock";
import { extJournalRepairs } from "../../../wording/repairs/ext";
import { type ExtContext, JOURNAL_SITE, ORPHANS_SITE, type OwnFault, setFeature } from "../context";
import { hashSignFaults } from "../directories/hash-sign";
import { shiftedResizeListFaults } from "../inodes/resize-inode";
import { journalFault, openJournal } from "../journal/journal-inode";
import type { ExtParts } from "../parts";
import { quotaFaults } from "../quotas/quota-checks";
import { ATTRIBUTE_HEADER, STATE } from "../structs";
import { reservedFieldFaults } from "./reserved-inodes";
import { superblockFaults } from "./superblock-rules";

/** The features that have data which a check cannot verify. */
const UNVERIFIED: readonly UnverifiedFeature[] = ["encrypt", "casefold", "verity", "shared_blocks", "quota"];

function auditState({ geometry: { stored }, report }: ExtContext, now: Time): void {
  const warn = (code: FindingCode, message: Statement, site: Site = { field: "state", expected: STATE.clean }): void =>
    report({ code, message, site, remedy: "mark-checked", warning: true });
  if (stored.state & STATE.errors) warn("errors-recorded", superblockProblems.errorsRecorded());
  else if (!(stored.state & STATE.clean)) warn("check-due", superblockProblems.notUnmounted());
  else if (stored.max_mnt_count > 0 && stored.max_mnt_count < 0x8000 && stored.mnt_count >= stored.max_mnt_count) {
    warn("check-due", superblockProblems.dueByMounts(stored.mnt_count), {
      field: "mnt_count",
      expected: { least: 0, most: stored.max_mnt_count - 1 },
    });
  } else if (stored.checkinterval > 0 && now.seconds >= stored.lastcheck + stored.checkinterval) {
    warn("check-due", superblockProblems.dueByTime(), {
      field: "lastcheck",
      expected: "a later time",
    });
  }
}

function journalFaults(fs: ExtParts): OwnFault[] {
  const { features, geometry, superblock } = fs.context;
  if (!features.has("has_journal") || geometry.stored.journal_inum === 0) return [];
  const journal = openJournal(fs);
  if (!journal.isEmpty) {
    const message = extJournalProblems.notMarkedForRecovery();
    const repair = (): Statement => {
      journal.replay();
      if (journal.leftFastCommits) throw unsupported("the journal holds fast_commit records; run e2fsck on it");
      setFeature(superblock, "needs_recovery", false);
      return extJournalRepairs.replayed();
    };
    const site = { field: "feature_incompat", expected: "needs_recovery" };
    return [{ problem: { code: "journal-invalid", message, site, remedy: "settings" }, repair }];
  }
  const message = journalFault(fs);
  if (message) return [{ problem: { code: "journal-invalid", message, site: JOURNAL_SITE, remedy: "structures" } }];
  const { errno } = journal;
  if (errno === 0) return [];
  const repair = (): Statement => {
    journal.rewrite({ errno: 0 });
    superblock.write({ state: geometry.stored.state | STATE.errors });
    return extJournalRepairs.movedError(errno);
  };
  const aborted = extJournalProblems.aborted(errno);
  return [
    {
      problem: { code: "errors-recorded", message: aborted, site: JOURNAL_SITE, remedy: "settings", warning: true },
      repair,
    },
  ];
}

/** Opening a valid image already processes its orphans, so these faults are found only when there is other damage. */
function orphanFaults({ orphans, context: { features, geometry } }: ExtParts): OwnFault[] {
  let message = orphanProblems.emptyFile();
  const found = catchingDamage(
    () => orphans.list(),
    (cause) => (message = orphanProblems.unreadable(cause)),
  );
  if (found?.length === 0 && !features.has("orphan_present")) return [];
  if (found?.length) message = orphanProblems.unfinished(found.length);
  const repair = (): Statement => {
    if (found && catchingDamage(() => (orphans.release(), true))) return extJournalRepairs.finishedOrphans();
    if (geometry.stored.last_orphan !== 0) orphans.forgetChain();
    else if (!catchingDamage(() => (orphans.forget(), true))) orphans.dropFile();
    return extJournalRepairs.emptiedOrphans();
  };
  // The orphan file is written only once no other file claims its blocks.
  const remedy = found || geometry.stored.last_orphan !== 0 ? "settings" : "structures";
  return [{ problem: { code: "orphan-list", message, site: ORPHANS_SITE, remedy }, repair }];
}

/** Returns the faults in ext's own structures, in the order in which they must be repaired. */
export function ownFaults(fs: ExtParts, wereDirectoriesChecked = false): OwnFault[] {
  return [
    ...superblockFaults(fs),
    ...hashSignFaults(fs.context, wereDirectoriesChecked),
    ...shiftedResizeListFaults(fs.context, fs.inodes),
    ...reservedFieldFaults(fs),
    ...journalFaults(fs),
    ...orphanFaults(fs),
    ...quotaFaults(fs),
  ];
}

function auditFreeSlots({ orphans, inodes, context }: ExtParts): void {
  const listedOrphans = new Set(catchingDamage(() => orphans.list()));
  const [first, ...others] = [...inodes.badFreeSlots].filter((number) => !listedOrphans.has(number));
  if (first === undefined) return;
  const message = extInodeProblems.badlyDeleted(
    inodes.slotMatchesChecksum(first) ? "dtime" : "checksum",
    others.length,
  );
  context.report({
    code: "inode-invalid",
    message,
    inode: first,
    site: {
      field: "dtime",
      expected: inodes.slotMatchesChecksum(first) ? "a deletion time" : "a deletion time and a valid checksum",
    },
    remedy: "allocation",
  });
}

/** Runs the checks that only ext has, except for those that run as each inode or directory is read. */
export function audit(fs: ExtParts, usage: CheckedUsage, now: Time): void {
  const { context } = fs;
  for (const { problem } of ownFaults(fs, true)) context.report(problem);
  fs.groups.audit(usage);
  for (const [block, references] of fs.attributes.miscounted()) {
    const recorded = ATTRIBUTE_HEADER.fields.refcount.get(context.disk.view(block));
    const message = attributeProblems.referenceCount(block, recorded, references);
    const site = { struct: ATTRIBUTE_HEADER, position: block * context.disk.blockSize, field: 4, expected: references };
    context.report({ code: "count-wrong", message, site, blocks: [{ start: block, count: 1 }], remedy: "allocation" });
    // e2fsck does not count inline symlinks as references. No count satisfies both checkers until the targets of those
    // symlinks have moved to blocks.
    for (const [inode, named] of fs.attributes.inlineSymlinks) {
      if (named === block)
        context.report({
          code: "count-wrong",
          message: attributeProblems.notCounted(block),
          inode,
          remedy: "size",
        });
    }
  }
  fs.valueInodes?.audit();
  auditFreeSlots(fs);
  auditState(context, now);
  const unverified = UNVERIFIED.filter((feature) => context.features.has(feature));
  if (unverified.length > 0)
    context.report({
      code: "not-verified",
      message: superblockProblems.notVerified(unverified),
      warning: true,
    });
}

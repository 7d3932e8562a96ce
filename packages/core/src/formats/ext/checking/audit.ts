// checking/: ext's own rules, beyond the generic passes, each with its remedy.
import { catchingDamage, unsupported } from "../../../base/errors";
import { counted, listed } from "../../../base/quantities";
import type { Time } from "../../../base/time";
import type { CheckedUsage } from "../../../seam/capabilities";
import type { FindingCode } from "../../../seam/problem";
import type { Site } from "../../../seam/site";
import { type ExtContext, JOURNAL_SITE, ORPHANS_SITE, type OwnFault, setFeature } from "../context";
import { hashSignFaults } from "../directories/hash-sign";
import type { Feature } from "../features";
import { shiftedResizeListFaults } from "../inodes/resize-inode";
import { journalFault, openJournal } from "../journal/journal-inode";
import { describeOrphans, FINISH_ORPHANS } from "../journal/orphans";
import type { ExtParts } from "../parts";
import { quotaFaults } from "../quotas/quota-checks";
import { ATTRIBUTE_HEADER, STATE } from "../structs";
import { strayReservedFields } from "./reserved-inodes";
import { superblockFaults } from "./superblock-rules";

/** What a check cannot look into, where a feature is on. */
const UNVERIFIED: readonly (readonly [Feature, string])[] = [
  ["encrypt", "encrypted names and contents"],
  ["casefold", "the hashes in directories that ignore case"],
  ["verity", "files against their Merkle trees"],
  ["shared_blocks", "whether files that share a block were meant to"],
  ["quota", "limits and the free lists of quota files"],
];

function auditState({ geometry: { stored }, report }: ExtContext, now: Time): void {
  const warn = (code: FindingCode, message: string, site: Site = { field: "state", expected: STATE.clean }): void =>
    report({ code, message, site, remedy: "mark-checked", warning: true });
  if (stored.state & STATE.errors) warn("errors-recorded", "the superblock records that a driver met errors");
  else if (!(stored.state & STATE.clean)) warn("check-due", "the file system was not cleanly unmounted");
  else if (stored.max_mnt_count > 0 && stored.max_mnt_count < 0x8000 && stored.mnt_count >= stored.max_mnt_count) {
    warn("check-due", `a check is due after ${stored.mnt_count} mounts; fsck --repair resets the count`, {
      field: "mnt_count",
      expected: { least: 0, most: stored.max_mnt_count - 1 },
    });
  } else if (stored.checkinterval > 0 && now.seconds >= stored.lastcheck + stored.checkinterval) {
    warn("check-due", "a check is due, as the interval between checks has passed; fsck --repair starts it again", {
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
    const message = "the journal holds transactions, but the superblock asks for no recovery";
    const mend = (): string => {
      journal.replay();
      if (journal.leftFastCommits) throw unsupported("it holds fast_commit records; run e2fsck on it");
      setFeature(superblock, "needs_recovery", false);
      return "replay the journal";
    };
    const site = { field: "feature_incompat", expected: "needs_recovery" };
    return [{ problem: { code: "journal-invalid", message, site, remedy: "settings" }, mend }];
  }
  const message = journalFault(fs);
  if (message) return [{ problem: { code: "journal-invalid", message, site: JOURNAL_SITE, remedy: "structures" } }];
  if (journal.errno === 0) return [];
  const mend = (): string => {
    journal.rewrite({ errno: 0 });
    superblock.write({ state: geometry.stored.state | STATE.errors });
    return "move the journal's error to the superblock";
  };
  const aborted = `the journal records that the kernel gave it up, with error ${journal.errno}`;
  return [
    {
      problem: { code: "errors-recorded", message: aborted, site: JOURNAL_SITE, remedy: "settings", warning: true },
      mend,
    },
  ];
}

/** Opening finishes the orphans of a sound image, so these are found only beside other damage. */
function orphanFaults({ orphans, context: { features, geometry } }: ExtParts): OwnFault[] {
  let message = "the superblock says that the orphan file is in use, but it is empty";
  const found = catchingDamage(
    () => orphans.list(),
    (cause) => (message = cause),
  );
  if (found?.length === 0 && !features.has("orphan_present")) return [];
  if (found?.length) message = describeOrphans(found.length);
  const mend = (): string => {
    if (found && catchingDamage(() => (orphans.release(), true))) return FINISH_ORPHANS;
    if (geometry.stored.last_orphan !== 0) orphans.forgetChain();
    else if (!catchingDamage(() => (orphans.forget(), true))) orphans.dropFile();
    return "empty the orphan list";
  };
  // The orphan file is written only once no other file claims its blocks.
  const remedy = found || geometry.stored.last_orphan !== 0 ? "settings" : "structures";
  return [{ problem: { code: "orphan-list", message, site: ORPHANS_SITE, remedy }, mend }];
}

/** In the order of mending. */
export function ownFaults(fs: ExtParts, wereDirectoriesChecked = false): OwnFault[] {
  return [
    ...superblockFaults(fs),
    ...hashSignFaults(fs.context, wereDirectoriesChecked),
    ...shiftedResizeListFaults(fs.context, fs.inodes),
    ...strayReservedFields(fs),
    ...journalFaults(fs),
    ...orphanFaults(fs),
    ...quotaFaults(fs),
  ];
}

function auditFreeSlots({ orphans, inodes, context }: ExtParts): void {
  const listedOrphans = new Set(catchingDamage(() => orphans.list()));
  const [first, ...others] = [...inodes.badFreeSlots].filter((number) => !listedOrphans.has(number));
  if (first === undefined) return;
  const message = `is deleted, but has a wrong checksum or deletion time${others.length > 0 ? `, as have ${others.length} more` : ""}`;
  context.report({
    code: "inode-invalid",
    message,
    inode: first,
    site: { field: "dtime", expected: "a time, under a right checksum" },
    remedy: "allocation",
  });
}

/** The checks that only ext has, but for those made as each inode or directory is read. */
export function audit(fs: ExtParts, usage: CheckedUsage, now: Time): void {
  const { context } = fs;
  for (const { problem } of ownFaults(fs, true)) context.report(problem);
  fs.groups.audit(usage);
  for (const [block, references] of fs.attributes.miscounted()) {
    const message = `attribute block ${block} does not count the ${counted(references, "inode")} that use it`;
    const site = { struct: ATTRIBUTE_HEADER, position: block * context.disk.blockSize, field: 4, expected: references };
    context.report({ code: "count-wrong", message, site, blocks: [{ start: block, count: 1 }], remedy: "allocation" });
    // e2fsck leaves these out of the count, so a new count suits both checkers only once they have moved to blocks.
    for (const [inode, named] of fs.attributes.inlineSymlinks) {
      if (named === block)
        context.report({
          code: "count-wrong",
          message: `is not counted by attribute block ${block}`,
          inode,
          remedy: "size",
        });
    }
  }
  fs.valueInodes?.audit();
  auditFreeSlots(fs);
  auditState(context, now);
  const unverified = UNVERIFIED.flatMap(([feature, what]) =>
    context.features.has(feature) ? [`${what} (${feature})`] : [],
  );
  if (unverified.length > 0)
    context.report({
      code: "not-verified",
      message: `this check does not verify ${listed(unverified, "or")}`,
      warning: true,
    });
}

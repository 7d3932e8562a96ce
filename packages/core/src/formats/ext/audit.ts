import { isZero } from "../../base/buffers";
import { despiteDamage } from "../../base/errors";
import { counted } from "../../base/quantities";
import type { Time } from "../../base/time";
import type { Usage } from "../../seam/file-system";
import type { FindingCode } from "../../seam/problem";
import type { ExtContext } from "./context";
import { ExtFileSystem } from "./file-system";
import { SMALL_INODE_BYTES, STATE, SUPERBLOCK } from "./structs";

function superblockFaults({ geometry, features, superblock }: ExtContext): string[] {
  const { stored, inodeSize } = geometry;
  const spare = inodeSize - SMALL_INODE_BYTES;
  const hasJournalUuid = !isZero(SUPERBLOCK.fields.journal_uuid.slice(superblock.view()));
  const hasJournalFields = stored.journal_inum !== 0 || stored.journal_dev !== 0;
  const rules: [isBroken: boolean, fault: string][] = [
    [
      stored.r_blocks_count > geometry.blockCount / 2 || (features.has("64bit") && stored.r_blocks_count_hi > 0),
      "reserves more than half of the blocks",
    ],
    [stored.rev_level === 0 && features.size > 0, "has features, but is of revision 0"],
    [features.has("64bit") && !features.has("extent"), "has 64bit without extent"],
    [features.has("metadata_csum") && features.has("uninit_bg"), "has both metadata_csum and uninit_bg"],
    [features.has("metadata_csum") && stored.checksum_type !== 1, "names an unknown kind of checksum"],
    [
      features.has("metadata_csum_seed") && !features.has("metadata_csum"),
      "has metadata_csum_seed without metadata_csum",
    ],
    [features.has("has_journal") !== hasJournalFields, "disagrees with itself on whether there is a journal"],
    [
      hasJournalUuid && (stored.journal_inum !== 0 || !features.has("has_journal")),
      "names an external journal, but has an internal one or none",
    ],
    [features.has("orphan_file") && !features.has("has_journal"), "has orphan_file without a journal"],
    [
      spare > 0 && [stored.min_extra_isize, stored.want_extra_isize].some((size) => size > spare || size % 4 !== 0),
      "asks for an impossible extra_isize",
    ],
    [
      [stored.usr_quota_inum, stored.grp_quota_inum, stored.prj_quota_inum].some((inode) => inode !== 0),
      "names quota files, but that feature is off",
    ],
    [stored.log_groups_per_flex > 31, "gives an impossible size for a flex group"],
  ];
  return rules.flatMap(([isBroken, fault]) => (isBroken ? [`the superblock ${fault}`] : []));
}

function auditState({ geometry: { stored }, report }: ExtContext, now: Time): void {
  const warn = (code: FindingCode, message: string): void =>
    report({ code, message, remedy: "mark-checked", warning: true });
  if (stored.state & STATE.errors) warn("errors-recorded", "the superblock records that a driver met errors");
  else if (!(stored.state & STATE.clean)) warn("check-due", "the file system was not cleanly unmounted");
  else if (stored.max_mnt_count > 0 && stored.max_mnt_count < 0x8000 && stored.mnt_count >= stored.max_mnt_count) {
    warn("check-due", `a check is due after ${stored.mnt_count} mounts; fsck --repair resets the count`);
  } else if (stored.checkinterval > 0 && now.seconds >= stored.lastcheck + stored.checkinterval) {
    warn("check-due", "a check is due, as the interval between checks has passed; fsck --repair starts it again");
  }
}

function auditJournal(fs: ExtFileSystem): void {
  const { features, geometry, report } = fs.context;
  if (!features.has("has_journal") || geometry.stored.journal_inum === 0) return;
  const fail = (message: string): void => report({ code: "journal-invalid", message });
  const journal = despiteDamage(() => fs.journal(), fail);
  if (journal?.isEmpty === false && !features.has("needs_recovery"))
    fail("the journal holds transactions, but the superblock asks for no recovery");
}

function auditOrphans({ orphans, inodes, context: { report, features } }: ExtFileSystem): void {
  const fail = (message: string): void => report({ code: "orphan-list", message, remedy: "allocation" });
  const listed = despiteDamage(() => orphans.list(), fail) ?? [];
  if (listed.length > 0)
    fail(
      `the orphan list holds ${counted(listed.length, "inode")} that the kernel did not finish deleting or truncating`,
    );
  else if (features.has("orphan_present")) fail("the superblock says that the orphan file is in use, but it is empty");
  const [first, ...others] = [...inodes.badFreeSlots].filter((number) => !listed.includes(number));
  if (first === undefined) return;
  const message = `is deleted, but has a wrong checksum or deletion time${others.length > 0 ? `, as have ${others.length} more` : ""}`;
  report({ code: "inode-invalid", message, inode: first, remedy: "allocation" });
}

/** The checks that only ext has, but for those made as each inode or directory is read. */
export function audit(fs: ExtFileSystem, usage: Usage, now: Time): void {
  const { context } = fs;
  for (const message of superblockFaults(context)) context.report({ code: "superblock-invalid", message });
  fs.groups.audit(usage);
  for (const [block, references] of fs.attributes.miscounted()) {
    const message = `attribute block ${block} does not count the ${counted(references, "inode")} that use it`;
    context.report({ code: "count-wrong", message, blocks: [{ start: block, count: 1 }], remedy: "allocation" });
  }
  auditJournal(fs);
  auditOrphans(fs);
  auditState(context, now);
}

import { UsageError } from "@inodekit/cli";
import { hostStatus } from "@inodekit/core/internal";
import { always, ifFalse, parseBoolean, readConfiguration, requireSupported, type Support } from "./configuration";

const SUPPORTED: Record<string, Support> = {
  report_verbose: always,
  // These decide when a check is skipped, but the check is always made in full.
  accept_time_fudge: always,
  broken_system_clock: always,
  buggy_init_scripts: always,
  defer_check_on_battery: always,
  // These tune the speed and the memory of e2fsck.
  inode_count_fullmap: always,
  readahead_kb: always,
  readahead_mem_pct: always,
  // This stops e2fsck from offering to optimise extent trees, which inodekit never offers.
  no_optimize_extents: always,
  allow_cancellation: ifFalse,
  clear_test_fs_flag: ifFalse,
  report_features: ifFalse,
  report_time: ifFalse,
};

/** Reads the file that E2FSCK_CONFIG names. As in e2fsck, a missing file is an empty one. */
export function readCheckSettings(): { isVerbose: boolean } {
  const path = process.env["E2FSCK_CONFIG"];
  if (!path || !hostStatus(path)) return { isVerbose: false };
  const file = readConfiguration(path);
  // The other stanzas are ignored: [scratch_files] only saves memory, and [defaults] only affects -z, which is refused.
  const { settings } = file.section("options");
  requireSupported(path, settings, SUPPORTED);
  if (file.section("problems").sections.size > 0)
    throw new UsageError(`${path}: [problems] is not supported, because repairs follow other rules; remove it`);
  return { isVerbose: parseBoolean(settings.get("report_verbose") ?? "false", "report_verbose") };
}

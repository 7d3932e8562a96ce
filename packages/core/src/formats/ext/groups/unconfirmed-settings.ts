// If a superblock fails its checksum and has no backup, its settings are reset to safe defaults here.
import { isZero } from "../../../base/buffers";
import type { Statement } from "../../../base/statement";
import { Struct, text, u16 } from "../../../base/struct";
import { superblockRepairs } from "../../../wording/repairs/ext";

/** Nothing else in the image confirms these settings, and each can grant rights or stop a mount. */
const { fields } = new Struct("settings", 0x240, {
  def_resuid: u16(0x50),
  def_resgid: u16(0x52),
  mount_opts: text(0x200, 64),
});

/** Changes the superblock, and describes each change. */
export function resetUnconfirmedSettings(superblock: Buffer): Statement[] {
  const changes: Statement[] = [];
  for (const name of ["def_resuid", "def_resgid"] as const) {
    const old = fields[name].get(superblock);
    if (old !== 0) changes.push(superblockRepairs.resetSetting(name, old));
    fields[name].set(superblock, 0);
  }
  const options = fields.mount_opts.slice(superblock);
  if (!isZero(options)) changes.push(superblockRepairs.resetMountOptions(fields.mount_opts.text(superblock)));
  options.fill(0);
  return changes;
}

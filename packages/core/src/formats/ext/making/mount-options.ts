// The mount options that a superblock can store as defaults, under the names that tune2fs(8) gives them.
import { refusal } from "../../../base/errors";
import { listed } from "../../../base/quantities";

/** The three journaling modes are values of one two-bit field. */
const JOURNAL_MODE = 0x60;

const BITS = new Map([
  ["debug", 0x1],
  ["bsdgroups", 0x2],
  ["user_xattr", 0x4],
  ["acl", 0x8],
  ["uid16", 0x10],
  ["journal_data", 0x20],
  ["journal_data_ordered", 0x40],
  ["journal_data_writeback", 0x60],
  ["nobarrier", 0x100],
  ["block_validity", 0x200],
  ["discard", 0x400],
  ["nodelalloc", 0x800],
]);

export function mountOptionBits(changes: readonly string[] = ["acl", "user_xattr"]): number {
  return changes.reduce((bits, change) => {
    const name = change.replace(/^[\^+-]/, "").toLowerCase();
    const value = BITS.get(name);
    if (value === undefined)
      throw refusal("EINVAL", `there is no mount option "${name}"; choose from ${listed([...BITS.keys()], "and")}`);
    const others = bits & ~(value & JOURNAL_MODE ? JOURNAL_MODE : value);
    return /^[\^-]/.test(change) ? others : others | value;
  }, 0);
}

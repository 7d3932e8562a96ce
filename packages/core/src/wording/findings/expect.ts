// The findings of `fsck --expect`, which compares the files in an image with the files that it should have.
import { counted } from "../../base/quantities";
import { statements } from "../../base/statement";
import { type Bytes, decode, quoted } from "../../base/text";

/** `below` counts the names under a directory that are reported together with the directory. */
function withNamesBelow(below: number): string {
  return below > 0 ? `, with the ${below} names below it` : "";
}

export const EXPECT = statements("expect", {
  // file-missing
  missing: (path: Bytes, below: number) => `${decode(path)} is missing${withNamesBelow(below)}`,
  entryWithoutInode: (path: Bytes, below: number) =>
    `${decode(path)} has an entry, but no inode${withNamesBelow(below)}`,

  // file-extra
  extra: (path: Bytes, below: number) => `${decode(path)} is not expected${withNamesBelow(below)}`,

  // file-differs
  wrongType: (path: Bytes, found: string, expected: string) =>
    `${decode(path)} is a ${found}, but should be a ${expected}`,
  wrongTarget: (path: Bytes, found: Bytes, expected: Bytes) =>
    `${decode(path)} leads to ${quoted(found)}, but should lead to ${quoted(expected)}`,
  wrongDevice: (path: Bytes, found: string, expected: string) =>
    `${decode(path)} is the device ${found}, but should be ${expected}`,
  wrongContent: (path: Bytes, offset: number) => `${decode(path)} differs from byte ${offset}`,
  wrongContentAndSize: (path: Bytes, offset: number, found: number, expected: number) =>
    `${decode(path)} differs from byte ${offset}, and has ${counted(found, "byte")} in place of ${expected}`,
});

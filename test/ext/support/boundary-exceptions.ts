// The cases of the boundary sweep that are excused from a rule. No case is excused from "missed" or "fast path".
import type { Violation } from "./boundary-rules";

interface Exception {
  readonly name: string;
  readonly reason: string;
  readonly cases: RegExp;
  readonly rules: readonly Exclude<Violation["rule"], "missed" | "fast path">[];
}

export const EXCEPTIONS: readonly Exception[] = [
  {
    name: "an extent block with the wrong depth",
    reason: "e2fsck ignores the field, but the kernel refuses to read the file. Repair rebuilds the extent tree.",
    cases: /extent block \d+\.depth=/,
    rules: ["stricter", "mapping rebuilt"],
  },
  {
    name: "an unwritten extent that ends at or after file block 2^32",
    reason: "The kernel refuses to open the file. Repair drops the extent, which holds no data.",
    cases: /unwritten: extent root extent 1\.file_block=0xfffffff[d-f]$/,
    rules: ["stricter", "mapping rebuilt"],
  },
  {
    name: "an index that does not lead to a name",
    reason: "e2fsck does not compare the root's hashes with those of lower nodes, but the kernel misses the names.",
    cases: /deep trees: hashed: block 0 index pointer \d+\.hash=/,
    rules: ["stricter", "mapping rebuilt"],
  },
  {
    name: "one name in two blocks of a directory",
    reason:
      "e2fsck finds duplicates only within a block, but only one of the entries can be opened. Repair renames one.",
    cases: /hashed: block 1 entry \d\.name=0x31$/,
    rules: ["stricter", "mapping rebuilt", "restructured"],
  },
  {
    name: "a journal with a hole, or with a size of 2 GiB or more beyond its blocks",
    reason: "The kernel aborts a journal that has a hole. e2fsck itself rejects each smaller wrong size.",
    cases: /<8>: (inode\.size=0x(80000000|ffffffff)|inode\.size_high=|extent root extent 1\.file_block=)/,
    rules: ["stricter"],
  },
  {
    name: "a quota file that is shorter than its header says",
    reason: "e2fsck reads whole blocks, but the kernel refuses to turn such quotas on. Repair corrects the size.",
    cases: /^quotas .*: <(3|12)>: inode\.size=0x17ff$/,
    rules: ["stricter"],
  },
  {
    name: "a long symlink whose size is 1",
    reason: "The block number is then read as the target, so the kernel follows the link to a wrong name.",
    cases: /block maps: long: inode\.size=0x1$/,
    rules: ["stricter"],
  },
  {
    name: "a value inode that has a name, or a field that no inode may have",
    reason: "The kernel refuses to open a named one. e2fsck checks these fields only in inodes that have names.",
    cases: /^value inodes: (\w+: inode\.flags=0x280000$|<13>: inode\.(faddr|file_acl))/,
    rules: ["stricter"],
  },
  {
    name: "an image that uses ea_inode",
    reason: "Repair refuses such an image by name, and changes nothing.",
    cases: /^value inodes: /,
    rules: ["not repaired"],
  },
];

import { checkImage, repairImage } from "inodekit";
import { extTest } from "../support/ext";
import { Workspace } from "../support/tools";

const CASES: [title: string, options: string, damage: string, finding: RegExp, repair: RegExp][] = [
  [
    "an inode table's location",
    "-t ext2 -b 1024 -g 1024",
    "set_bg 1 inode_table 99",
    /group 1 puts its inode table at block 99, but .* at block \d+$/m,
    /^changed group 1's inode table location from block 99 to \d+$/m,
  ],
  [
    "a descriptor's checksum",
    "-t ext4",
    "set_bg 0 checksum 1",
    /the descriptor of group 0 does not match its checksum/,
    /^rebuilt group 0's descriptor and recomputed its counts$/m,
  ],
  [
    "a field of the superblock",
    "-t ext2",
    "ssv log_groups_per_flex 40",
    /the superblock's log_groups_per_flex is 40/,
    /^changed the superblock's log_groups_per_flex from 40 to 4$/m,
  ],
  [
    "a feature that inodes use",
    "-t ext4 -O ^64bit",
    "feature -extent",
    /lacks the feature extent/,
    /^turned on the feature extent$/m,
  ],
  [
    "the mode of the journal's inode",
    "-t ext3",
    "sif <8> mode 010600",
    /the journal's inode has mode 010600,/,
    /^rebuilt the journal's inode and superblock$/m,
  ],
];

for (const [title, options, damage, finding, repair] of CASES) {
  extTest(`${title}: the finding shows what is wrong, and the repair says what it changed`, (t) => {
    const w = new Workspace(t);
    w.ok(`mke2fs -q ${options} a.img 4M; debugfs -w -R '${damage}' a.img`);
    const { findings } = checkImage(w.path("a.img"));
    t.regex(findings.map(({ message }) => message).join("\n"), finding);
    t.regex(repairImage(w.path("a.img")).remedies.join("\n"), repair);
  });
}

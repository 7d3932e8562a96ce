import type { Statement } from "../../../base/statement";
import type { Time } from "../../../base/time";
import type { CheckedUsage, Repairing } from "../../../seam/capabilities";
import type { Inode } from "../../../seam/inode";
import { extInodeRepairs, superblockRepairs } from "../../../wording/repairs/ext";
import { ExtAttributes } from "../attributes/attributes";
import { ownFaults } from "../checking/audit";
import { descriptorFaults } from "../checking/group-faults";
import { reservedInodeRepairs } from "../checking/reserved-inodes";
import { superblockChecksum } from "../checksums";
import type { OwnFault } from "../context";
import { resetUnconfirmedSettings } from "../groups/unconfirmed-settings";
import { isResizeList } from "../inodes/resize-inode";
import type { ExtParts } from "../parts";
import { recountQuotas } from "../quotas/quota-checks";
import { INODE, INODE_FLAGS, STATE } from "../structs";
import type { ExtChecking } from "./checking";

const STORAGE_FLAGS = INODE_FLAGS.index | INODE_FLAGS.extents | INODE_FLAGS.inline_data;

/** Repairs the structures that only ext has. Each fault comes with its repair, and this class chooses which to run. */
export class ExtRepairing implements Repairing {
  constructor(
    private readonly fs: ExtParts,
    private readonly checking: ExtChecking,
  ) {}

  /** The superblock's checksum comes first and the descriptors next, because reading anything else depends on them. */
  repair(remedy: "settings" | "structures"): Statement[] {
    const { superblock, features, geometry } = this.fs.context;
    if (features.has("metadata_csum") && geometry.stored.checksum !== superblockChecksum(superblock.view())) {
      const changes = resetUnconfirmedSettings(superblock.edit());
      return [...changes, superblockRepairs.newChecksum()];
    }
    const repairsIn = (faults: readonly OwnFault[]): (() => Statement)[] =>
      faults.flatMap(({ problem, repair }) => (problem.remedy === remedy && repair) || []);
    const ofDescriptors = repairsIn(descriptorFaults(this.fs));
    if (ofDescriptors.length > 0) return ofDescriptors.map((repair) => repair());
    this.fs.inodes.scan((inode) => this.checking.checkInode(inode));
    const [repair] = [
      ...(remedy === "structures" ? reservedInodeRepairs(this.fs) : []),
      ...repairsIn(ownFaults(this.fs)),
    ];
    return repair ? [repair()] : [];
  }

  /**
   * Clears every flag that nothing confirms. The content confirms the flags that say how it is stored, and a feature
   * confirms its own flag.
   */
  resetOwnFields(inode: Inode): Statement[] {
    const { flags } = INODE.fields;
    const { number, raw } = inode;
    const confirmed = this.fs.flagged.reduce((all, [, flag]) => all | INODE_FLAGS[flag], STORAGE_FLAGS);
    const old = flags.hex(raw);
    flags.set(raw, flags.get(raw) & confirmed);
    if (flags.hex(raw) === old) return [];
    // The flag huge_file changes the unit of the block count.
    inode.blocks = this.fs.inodes.codec.decode(number, raw).blocks;
    this.checking.checkInode(inode);
    return [extInodeRepairs.flags(old, flags.hex(raw))];
  }

  isLeftoverMetadata(block: number): boolean {
    return isResizeList(this.fs.context, block);
  }

  recount(usage: CheckedUsage): void {
    const { inodes, context } = this.fs;
    const attributes = new ExtAttributes(context, undefined);
    this.fs.groups.recount(usage);
    inodes.scan((inode) => attributes.check(inode));
    for (const [block, references] of attributes.miscounted()) attributes.setReferences(block, references);
    for (const number of inodes.badFreeSlots) inodes.clear(number);
    recountQuotas(this.fs);
  }

  markChecked(now: Time): void {
    this.fs.context.superblock.write({ state: STATE.clean, mnt_count: 0, lastcheck: now.seconds });
  }
}

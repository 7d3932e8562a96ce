import type { Quotas } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import type { ExtParts } from "../parts";
import { wasFoundMiscounted } from "./quota-checks";
import { QuotaFile } from "./quota-file";
import { addCharge, chargeFor, type QuotaKind, quotaKindsOf, type QuotaUsage, trueUsage, UNUSED } from "./usage";

interface Account {
  readonly kind: QuotaKind;
  readonly file: QuotaFile;
}

/**
 * Keeps each quota record equal to the sum of the charges for the inodes as their slots store them. Before a slot is
 * written, the difference between its old and its new charge goes into the records. No total waits in memory, so a
 * rollback of the blocks is also a rollback of the usage. Limits are not enforced, as for root in Linux.
 */
export class QuotaAccounting implements Quotas {
  private accounts: readonly Account[] | undefined;

  constructor(private readonly fs: ExtParts) {}

  account(number: number, inode: Inode | undefined): void {
    const { fs } = this;
    const stored = fs.inodes.read(number);
    const [before, after] = [stored && chargeFor(fs, stored), inode && chargeFor(fs, inode)];
    this.accounts ??= this.openAccounts();
    for (const { kind, file } of this.accounts) {
      const changes = new Map<number, QuotaUsage>();
      if (stored && before) addCharge(changes, kind.idOf(stored), before, -1);
      if (inode && after) addCharge(changes, kind.idOf(inode), after, 1);
      // e2fsck requires a record for each ID that owns an inode, even if the ID is charged nothing for it.
      for (const [id, change] of changes) if (Object.values(change).some(Boolean)) file.addUsage(id, change);
    }
  }

  /**
   * Corrects wrong totals first, because accounting only adds differences to them. `mke2fs -d` of e2fsprogs 1.47.0
   * leaves wrong totals.
   */
  private openAccounts(): Account[] {
    const { fs } = this;
    return quotaKindsOf(fs).map((kind) => {
      const file = new QuotaFile(fs, kind);
      if (wasFoundMiscounted(fs)) {
        const usage = trueUsage(fs, kind);
        for (const id of new Set([...file.records().keys(), ...usage.keys()]))
          file.setUsage(id, usage.get(id) ?? UNUSED);
      }
      return { kind, file };
    });
  }
}

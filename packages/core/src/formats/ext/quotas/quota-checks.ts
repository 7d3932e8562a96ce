import { catchingDamage } from "../../../base/errors";
import type { Statement } from "../../../base/statement";
import { readBytes } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import { quotaProblems } from "../../../wording/findings/ext-journal";
import { quotaRepairs } from "../../../wording/repairs/ext";
import type { OwnFault } from "../context";
import type { ExtParts } from "../parts";
import { QuotaFile, RECORD, writeUsage } from "./quota-file";
import { type QuotaKind, quotaKindsOf, trueUsage, UNUSED } from "./usage";

/** The disks on which the latest check found quota records that e2fsck would change. */
const miscounted = new WeakSet<Disk>();

/** An image is checked before it is changed, so a writer can reuse that result and need not scan the inodes again. */
export function wasFoundMiscounted({ context }: ExtParts): boolean {
  return miscounted.has(context.disk);
}

function faultsOf(fs: ExtParts, kind: QuotaKind): OwnFault[] {
  const { disk } = fs.context;
  const { name } = kind;
  const file = new QuotaFile(fs, kind);
  let flaw: Statement | undefined;
  const positions =
    catchingDamage(
      () => file.records(),
      (cause) => (flaw = quotaProblems.unreadable(cause)),
    ) ?? new Map<number, number>();
  const usage = trueUsage(fs, kind);
  const records = [...new Set([...usage.keys(), ...positions.keys()])].map((id) => {
    const [position, truth = UNUSED] = [positions.get(id), usage.get(id)];
    if (position === undefined) flaw ??= quotaProblems.missingRecord(name, id);
    const bytes = position === undefined ? Buffer.alloc(RECORD.size) : readBytes(disk, position, RECORD.size);
    const stored = RECORD.read(bytes);
    writeUsage(bytes, id, truth);
    return { id, position, truth, stored, bytes };
  });
  const differing = records.filter(
    ({ truth, stored }) => stored.inodes !== truth.inodes || stored.bytes !== truth.bytes,
  );
  if (flaw !== undefined || differing.length > 0) miscounted.add(disk);
  if (flaw !== undefined) {
    const repair = (): Statement => {
      file.rebuild(records.map(({ bytes }) => bytes));
      return quotaRepairs.rebuilt(name);
    };
    return [{ problem: { code: "count-wrong", message: flaw, remedy: "structures" }, repair }];
  }
  return differing.flatMap(({ id, position, truth, stored, bytes }) => {
    const extra = stored.inodes - truth.inodes;
    if (extra >= 0 && extra <= truth.inlineSymlinks && stored.bytes === truth.bytes) return [];
    const repair = (): Statement => {
      disk.write(bytes, position!);
      return quotaRepairs.usage(name, id, stored, truth);
    };
    return [
      {
        problem: {
          code: "count-wrong",
          message: quotaProblems.usage(name, id, stored, truth),
          site: { label: "quota record", position },
          remedy: "allocation",
          isStaleUsage: true,
        },
        repair,
      },
    ];
  });
}

/** Finds the quota records that differ from the actual usage of their owners' files. */
export function quotaFaults(fs: ExtParts): OwnFault[] {
  miscounted.delete(fs.context.disk);
  return quotaKindsOf(fs).flatMap((kind) => faultsOf(fs, kind));
}

/** Corrects the usage in the quota files from a scan of all inodes. */
export function recountQuotas(fs: ExtParts): void {
  for (const { problem, repair } of quotaFaults(fs)) if (problem.remedy === "allocation") repair?.();
}

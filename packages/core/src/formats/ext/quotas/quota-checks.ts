import { catchingDamage } from "../../../base/errors";
import { readBytes } from "../../../device/device";
import type { Disk } from "../../../device/disk";
import type { OwnFault } from "../context";
import type { ExtParts } from "../parts";
import { QuotaFile, RECORD, writeUsage } from "./quota-file";
import { type QuotaKind, quotaKindsOf, trueUsage, UNUSED } from "./usage";

/** The disks on which the latest check found quota records that e2fsck would change. */
const miscounted = new WeakSet<Disk>();

/** A writer checks an image before it changes it, so it can ask this and need not scan the inodes again. */
export function wasFoundMiscounted({ context }: ExtParts): boolean {
  return miscounted.has(context.disk);
}

function faultsOf(fs: ExtParts, kind: QuotaKind): OwnFault[] {
  const { disk } = fs.context;
  const { name } = kind;
  const file = new QuotaFile(fs, kind);
  let flaw: string | undefined;
  const positions =
    catchingDamage(
      () => file.records(),
      (cause) => (flaw = cause),
    ) ?? new Map<number, number>();
  const usage = trueUsage(fs, kind);
  const records = [...new Set([...usage.keys(), ...positions.keys()])].map((id) => {
    const [position, truth = UNUSED] = [positions.get(id), usage.get(id)];
    if (position === undefined) flaw ??= `the ${name} quota file has no record of ${name} ${id}`;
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
    const mend = (): string => {
      file.rebuild(records.map(({ bytes }) => bytes));
      return `rebuild the ${name} quota file`;
    };
    return [{ problem: { code: "count-wrong", message: flaw, remedy: "structures" }, mend }];
  }
  return differing.flatMap(({ id, position, truth, stored, bytes }) => {
    const extra = stored.inodes - truth.inodes;
    if (extra >= 0 && extra <= truth.inlineSymlinks && stored.bytes === truth.bytes) return [];
    const counts = `${stored.inodes} inodes and ${stored.bytes} bytes, but should count ${truth.inodes} and ${truth.bytes}`;
    const mend = (): string => {
      disk.write(bytes, position!);
      return `correct the quota usage of ${name} ${id}`;
    };
    return [
      {
        problem: {
          code: "count-wrong",
          message: `the quota of ${name} ${id} counts ${counts}`,
          site: { label: "quota record", position },
          remedy: "allocation",
          isStaleUsage: true,
        },
        mend,
      },
    ];
  });
}

/** The records that differ from what their owners' files take. */
export function quotaFaults(fs: ExtParts): OwnFault[] {
  miscounted.delete(fs.context.disk);
  return quotaKindsOf(fs).flatMap((kind) => faultsOf(fs, kind));
}

/** Corrects the usage in the quota files from a scan of all inodes. */
export function recountQuotas(fs: ExtParts): void {
  for (const { problem, mend } of quotaFaults(fs)) if (problem.remedy === "allocation") mend?.();
}

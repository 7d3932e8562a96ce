import { isZero } from "../../../base/buffers";
import { despiteDamage } from "../../../base/errors";
import { readBytes } from "../../../device/device";
import type { Inode } from "../../../seam/inode";
import { hasFlag, type OwnFault } from "../context";
import { fieldsEnd } from "../inodes/inode-codec";
import type { ExtParts } from "../parts";
import { INODE } from "../structs";
import { RECORD, recordsIn, writeQuotaFile } from "./quota-file";

const projectOf = ({ raw }: Inode): number =>
  INODE.fields.projid.offset < fieldsEnd(raw) ? INODE.fields.projid.get(raw) : 0;

const KINDS = [
  { name: "user", field: "usr_quota_inum", magic: 0xd9c01f11, idOf: (inode: Inode) => inode.uid },
  { name: "group", field: "grp_quota_inum", magic: 0xd9c01927, idOf: (inode: Inode) => inode.gid },
  { name: "project", field: "prj_quota_inum", magic: 0xd9c03f14, idOf: projectOf },
] as const;

/** The kernel counts an inline symlink as an inode, and e2fsck does not. Either is sound, and a recount suits e2fsck. */
type Usage = Record<"inodes" | "inlineSymlinks" | "bytes", number>;

const UNUSED: Usage = { inodes: 0, inlineSymlinks: 0, bytes: 0 };

function trueUsage(fs: ExtParts, idOf: (inode: Inode) => number): Map<number, Usage> {
  const usage = new Map<number, Usage>();
  fs.inodes.scan((inode) => {
    // e2fsck leaves out every inode with this flag, even where the feature is off.
    if (inode.system || hasFlag(inode.raw, "ea_inode")) return;
    const own = usage.get(idOf(inode)) ?? { ...UNUSED };
    usage.set(idOf(inode), own);
    const values = fs.context.features.has("ea_inode")
      ? fs.attributes.stored(inode).filter(({ valueInode }) => valueInode && !valueInode.isLegacy).length
      : 0;
    const blocks = inode.blocks + fs.attributes.blocksOf(inode).length;
    own[inode.type === "symlink" && hasFlag(inode.raw, "inline_data") ? "inlineSymlinks" : "inodes"]++;
    own.inodes += values;
    own.bytes += blocks * fs.context.disk.blockSize;
  });
  return usage;
}

function faultsOf(fs: ExtParts, { name, field, magic, idOf }: (typeof KINDS)[number]): OwnFault[] {
  const { disk, geometry } = fs.context;
  const file = fs.inodes.readSlot(geometry.stored[field]);
  let flaw: string | undefined;
  const positions =
    despiteDamage(
      () => recordsIn(fs, file, magic),
      (cause) => (flaw = cause),
    ) ?? new Map<number, number>();
  const usage = trueUsage(fs, idOf);
  const records = [...new Set([...usage.keys(), ...positions.keys()])].map((id) => {
    const [position, truth = UNUSED] = [positions.get(id), usage.get(id)];
    if (position === undefined) flaw ??= `has no record of ${name} ${id}`;
    const bytes = position === undefined ? Buffer.alloc(RECORD.size) : readBytes(disk, position, RECORD.size);
    const stored = RECORD.read(bytes);
    RECORD.write(bytes, { id, ...truth });
    // A record of zeros would pass for an empty slot.
    if (isZero(bytes)) RECORD.write(bytes, { inode_deadline: 1 });
    return { id, position, truth, stored, bytes };
  });
  if (flaw !== undefined) {
    const mend = (): string => {
      writeQuotaFile(
        fs,
        file,
        magic,
        records.map(({ bytes }) => bytes),
      );
      return `write the ${name} quota file anew`;
    };
    return [
      { problem: { code: "count-wrong", message: `the ${name} quota file ${flaw}`, remedy: "structures" }, mend },
    ];
  }
  return records.flatMap(({ id, position, truth, stored, bytes }) => {
    const extra = stored.inodes - truth.inodes;
    if (extra >= 0 && extra <= truth.inlineSymlinks && stored.bytes === truth.bytes) return [];
    const counts = `${stored.inodes} inodes and ${stored.bytes} bytes, but should count ${truth.inodes} and ${truth.bytes}`;
    const mend = (): string => {
      disk.write(bytes, position!);
      return `count the quota of ${name} ${id} anew`;
    };
    return [
      {
        problem: {
          code: "count-wrong",
          message: `the quota of ${name} ${id} counts ${counts}`,
          site: { label: "quota record", position },
          remedy: "allocation",
        },
        mend,
      },
    ];
  });
}

/** The records that differ from what their owners' files take. */
export function quotaFaults(fs: ExtParts): OwnFault[] {
  const { features, geometry } = fs.context;
  const kinds = KINDS.filter(({ field }) => features.has("quota") && fs.inodes.read(geometry.stored[field])?.system);
  return kinds.flatMap((kind) => faultsOf(fs, kind));
}

export function recountQuotas(fs: ExtParts): void {
  for (const { problem, mend } of quotaFaults(fs)) if (problem.remedy === "allocation") mend?.();
}

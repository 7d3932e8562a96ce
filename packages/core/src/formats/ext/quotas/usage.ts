// quotas/: what each user, group and project is charged for, and the files that record it.
import type { Inode } from "../../../seam/inode";
import { hasFlag } from "../context";
import type { ExtParts } from "../parts";
import { projectOf } from "./projects";

const KINDS = [
  { name: "user", field: "usr_quota_inum", magic: 0xd9c01f11, idOf: (inode: Inode) => inode.uid },
  { name: "group", field: "grp_quota_inum", magic: 0xd9c01927, idOf: (inode: Inode) => inode.gid },
  { name: "project", field: "prj_quota_inum", magic: 0xd9c03f14, idOf: projectOf },
] as const;

export type QuotaKind = (typeof KINDS)[number];

/** The kinds of quota for which the image has a file. */
export function quotaKindsOf({ context: { features, geometry }, inodes }: ExtParts): QuotaKind[] {
  return KINDS.filter(({ field }) => features.has("quota") && inodes.read(geometry.stored[field])?.system);
}

/**
 * The kernel counts an inline symlink as an inode, and e2fsck does not, so `inodes` leaves them out. A check accepts
 * either count, and inodekit writes that of e2fsck.
 */
export type QuotaUsage = Readonly<Record<"inodes" | "inlineSymlinks" | "bytes", number>>;

export const UNUSED: QuotaUsage = { inodes: 0, inlineSymlinks: 0, bytes: 0 };

/** What the owners of an inode are charged for it, or undefined if it is exempt. */
export function chargeFor(fs: ExtParts, inode: Inode): QuotaUsage | undefined {
  // e2fsck leaves out every inode with this flag, even where the feature is off.
  if (inode.system || hasFlag(inode.raw, "ea_inode")) return undefined;
  const values = fs.context.features.has("ea_inode")
    ? fs.attributes.stored(inode).filter(({ valueInode }) => valueInode && !valueInode.isLegacy).length
    : 0;
  const inlineSymlinks = Number(inode.type === "symlink" && hasFlag(inode.raw, "inline_data"));
  const blocks = inode.blocks + fs.attributes.blocksOf(inode).length;
  return { inodes: 1 - inlineSymlinks + values, inlineSymlinks, bytes: blocks * fs.context.disk.blockSize };
}

/** Adds a charge to the total of an ID, or with a `sign` of -1 subtracts it. */
export function addCharge(totals: Map<number, QuotaUsage>, id: number, charge: QuotaUsage, sign: 1 | -1): void {
  const { inodes, inlineSymlinks, bytes } = totals.get(id) ?? UNUSED;
  totals.set(id, {
    inodes: inodes + sign * charge.inodes,
    inlineSymlinks: inlineSymlinks + sign * charge.inlineSymlinks,
    bytes: bytes + sign * charge.bytes,
  });
}

/** The usage of each ID, from a scan of all inodes. */
export function trueUsage(fs: ExtParts, { idOf }: QuotaKind): Map<number, QuotaUsage> {
  const totals = new Map<number, QuotaUsage>();
  fs.inodes.scan((inode) => {
    const charge = chargeFor(fs, inode);
    if (charge) addCharge(totals, idOf(inode), charge, 1);
  });
  return totals;
}

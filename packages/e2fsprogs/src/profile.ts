import { UsageError } from "@inodekit/cli";

/** What a type of file system, or of use, chooses. The figures are those of Debian's mke2fs.conf. */
export interface Profile {
  blockSize: number;
  bytesPerInode: number;
  inodeSize?: number;
  format: string;
}

const [KIB, MIB, TIB] = [2 ** 10, 2 ** 20, 2 ** 40];

const TYPES = new Map<string, Partial<Profile>>([
  ["ext2", {}],
  ["ext3", { format: "ext3" }],
  ["ext4", { format: "ext4" }],
  ["default", {}],
  ["floppy", { blockSize: KIB, bytesPerInode: 8 * KIB }],
  ["small", { blockSize: KIB, bytesPerInode: 4 * KIB }],
  ["big", { bytesPerInode: 32 * KIB }],
  ["huge", { bytesPerInode: 64 * KIB }],
  ["news", { bytesPerInode: 4 * KIB }],
  ["largefile", { blockSize: 4 * KIB, bytesPerInode: MIB }],
  ["largefile4", { blockSize: 4 * KIB, bytesPerInode: 4 * MIB }],
  ["hurd", { blockSize: 4 * KIB, inodeSize: 128 }],
]);

const TYPES_BELOW = [
  [3 * MIB, "floppy"],
  [512 * MIB, "small"],
  [4 * TIB, "default"],
  [16 * TIB, "big"],
  [Infinity, "huge"],
] as const;

/** Without types of use, the size picks one. */
export function profileFor(type: string, uses: string | undefined, size: number): Profile {
  const profile: Profile = { format: "ext2", blockSize: 4 * KIB, bytesPerInode: 16 * KIB };
  if (!/^ext[234]$/.test(type)) throw new UsageError(`there is no type "${type}"; choose ext2, ext3 or ext4`);
  for (const name of [type, ...(uses ?? TYPES_BELOW.find(([below]) => size < below)![1]).split(",")]) {
    if (!TYPES.has(name))
      throw new UsageError(`there is no type of use "${name}"; choose from ${[...TYPES.keys()].join(", ")}`);
    Object.assign(profile, TYPES.get(name));
  }
  return profile;
}

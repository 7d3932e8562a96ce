import { despiteDamage, damage } from "../../base/errors";
import { readBytes } from "../../device/device";
import type { Inode } from "../../seam/inode";
import { Struct, u32, u64 } from "../../seam/struct";
import { hasFlag, type OwnFault } from "./context";
import type { ExtFileSystem } from "./file-system";
import { fieldsEnd } from "./inode-codec";
import { INODE } from "./structs";

// A quota file is a radix tree of 1 KiB blocks, four deep, over the bytes of an id. Its leaves hold the records.

const BLOCK_BYTES = 1024;
const ROOT_BLOCK = 1;
const DEPTH = 4;
const LEAF_HEADER_BYTES = 16;
const RECORD = new Struct("quota record", 72, { id: u32(0), inodes: u64(24), bytes: u64(48) });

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

/** Where in the image each id's record lies. Throws damage if the file is malformed. */
function recordsIn(fs: ExtFileSystem, file: Inode | undefined, magic: number): Map<number, number> {
  const { disk } = fs.context;
  const positionOf = (block: number): number => {
    const logical = Math.floor((block * BLOCK_BYTES) / disk.blockSize);
    const [run] = file ? fs.content(file).runs(logical, logical + 1) : [];
    if (!run) throw damage(`lacks its block ${block}`);
    return run.start * disk.blockSize + ((block * BLOCK_BYTES) % disk.blockSize);
  };
  if (readBytes(disk, positionOf(0), 4).readUInt32LE() !== magic) throw damage("lacks its magic number");
  const records = new Map<number, number>();
  const seen = new Set<number>();
  const visit = (block: number, depth: number): void => {
    if (block === 0 || seen.has(block)) return;
    seen.add(block);
    const position = positionOf(block);
    const bytes = readBytes(disk, position, BLOCK_BYTES);
    for (let at = 0; depth < DEPTH && at < BLOCK_BYTES; at += 4) visit(bytes.readUInt32LE(at), depth + 1);
    for (let at = LEAF_HEADER_BYTES; depth === DEPTH && at + RECORD.size <= BLOCK_BYTES; at += RECORD.size) {
      if (bytes.subarray(at, at + RECORD.size).some(Boolean))
        records.set(RECORD.fields.id.get(bytes, at), position + at);
    }
  };
  visit(ROOT_BLOCK, 0);
  return records;
}

function trueUsage(fs: ExtFileSystem, idOf: (inode: Inode) => number): Map<number, Usage> {
  const usage = new Map<number, Usage>();
  fs.inodes.scan((inode) => {
    if (inode.system) return;
    const own = usage.get(idOf(inode)) ?? { ...UNUSED };
    usage.set(idOf(inode), own);
    const values = fs.context.features.has("ea_inode")
      ? fs.attributes.stored(inode).filter((each) => each.valueInode).length
      : 0;
    const blocks = inode.blocks + fs.attributes.blocksOf(inode).length;
    own[inode.type === "symlink" && hasFlag(inode.raw, "inline_data") ? "inlineSymlinks" : "inodes"]++;
    own.inodes += values;
    own.bytes += blocks * fs.context.disk.blockSize;
  });
  return usage;
}

/** The records that differ from what their owners' files take. An id that has no record is not given one. */
export function quotaFaults(fs: ExtFileSystem): OwnFault[] {
  const { disk, features, geometry } = fs.context;
  return KINDS.filter(({ field }) => features.has("quota") && geometry.stored[field] !== 0).flatMap(
    ({ name, field, magic, idOf }) => {
      const faults: ReturnType<typeof quotaFaults> = [];
      const fail = (message: string): number =>
        faults.push({ problem: { code: "count-wrong", message: `the ${name} quota file ${message}` } });
      const records = despiteDamage(() => recordsIn(fs, fs.inodes.read(geometry.stored[field]), magic), fail);
      const usage = trueUsage(fs, idOf);
      for (const id of records ? new Set([...usage.keys(), ...records.keys()]) : []) {
        const [position, truth = UNUSED] = [records!.get(id), usage.get(id)];
        if (position === undefined) {
          fail(`has no record of ${name} ${id}`);
          continue;
        }
        const record = readBytes(disk, position, RECORD.size);
        const { inodes, bytes } = RECORD.read(record);
        if (inodes >= truth.inodes && inodes <= truth.inodes + truth.inlineSymlinks && bytes === truth.bytes) continue;
        const message = `the quota of ${name} ${id} counts ${inodes} inodes and ${bytes} bytes, but should count ${truth.inodes} and ${truth.bytes}`;
        const mend = (): string => {
          RECORD.write(record, truth);
          disk.write(record, position);
          return `count the quota of ${name} ${id} anew`;
        };
        faults.push({ problem: { code: "count-wrong", message, remedy: "allocation" }, mend });
      }
      return faults;
    },
  );
}

export function recountQuotas(fs: ExtFileSystem): void {
  for (const fault of quotaFaults(fs)) fault.mend?.();
}

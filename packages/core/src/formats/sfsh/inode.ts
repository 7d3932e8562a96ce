import { crc32, findWrongByte, halfMatches, type WrongByte } from "../../base/checksums";
import type { IntegerField } from "../../base/struct";
import { timeFromSeconds } from "../../base/time";
import type { InodeCodec } from "../../parts/inodes/inode-table";
import { fullMode, makeInode, PERMISSION_BITS, typeOfMode } from "../../seam/inode";
import type { Report } from "../../seam/problem";
import { sfshProblems } from "../../wording/findings/teaching-formats";
import { INODE, INODE_MAGIC } from "./structs";

/** Every checksum in the format covers the bytes of its struct that come before it. */
export function checksumBefore(field: IntegerField, bytes: Buffer): number {
  return crc32(bytes.subarray(0, field.offset));
}

export function wrongByteBefore(field: IntegerField, bytes: Buffer): WrongByte | undefined {
  return findWrongByte("crc32", field.offset, field.get(bytes), checksumBefore(field, bytes));
}

export function codecFor(report: Report, checksums: boolean): InodeCodec {
  const { fields } = INODE;
  return {
    struct: INODE,
    isFree: (bytes, base) => fields.magic.get(bytes, base) === 0 && fields.mode.get(bytes, base) === 0,
    decode(number, raw) {
      if (fields.magic.get(raw) !== INODE_MAGIC) {
        const message = sfshProblems.inodeMagic(fields.magic.get(raw), INODE_MAGIC);
        report({
          code: "inode-invalid",
          message,
          inode: number,
          site: { field: "magic", expected: INODE_MAGIC },
          remedy: "inode",
        });
      } else if (checksums && fields.checksum.get(raw) !== checksumBefore(fields.checksum, raw)) {
        const wrongByte = wrongByteBefore(fields.checksum, raw);
        report({
          code: "checksum-wrong",
          message: sfshProblems.inodeChecksum(),
          inode: number,
          site: { field: "checksum", expected: checksumBefore(fields.checksum, raw) },
          remedy: "inode",
          wrongByte,
          contentVerifies: halfMatches(fields.checksum.get(raw) ^ checksumBefore(fields.checksum, raw)),
        });
      }
      const mode = fields.mode.get(raw);
      const inode = makeInode(number, typeOfMode(mode), raw);
      inode.mode = mode & PERMISSION_BITS;
      inode.links = fields.links_count.get(raw);
      inode.uid = fields.uid.get(raw);
      inode.gid = fields.gid.get(raw);
      inode.size = fields.size.get(raw);
      inode.atime = timeFromSeconds(fields.atime.get(raw));
      inode.mtime = timeFromSeconds(fields.mtime.get(raw));
      inode.ctime = timeFromSeconds(fields.ctime.get(raw));
      inode.blocks = fields.blocks_allocated.get(raw);
      return inode;
    },
    encode(inode) {
      const { raw } = inode;
      fields.magic.set(raw, INODE_MAGIC);
      fields.mode.set(raw, fullMode(inode));
      fields.links_count.set(raw, inode.links);
      fields.uid.set(raw, inode.uid);
      fields.gid.set(raw, inode.gid);
      fields.size.set(raw, inode.size);
      fields.atime.set(raw, inode.atime.seconds);
      fields.mtime.set(raw, inode.mtime.seconds);
      fields.ctime.set(raw, inode.ctime.seconds);
      fields.blocks_allocated.set(raw, inode.blocks);
      if (checksums) fields.checksum.set(raw, checksumBefore(fields.checksum, raw));
    },
  };
}

import { isZero } from "../../base/buffers";
import type { Context } from "../../parts/context";
import type { Inode } from "../../seam/inode";
import { edfsProblems } from "../../wording/findings/teaching-formats";
import { DIRECT_BLOCKS, isIndirect } from "./content";
import { INDIRECT_FLAG, INODE } from "./structs";

const { blocks, type } = INODE.fields;

function isText(bytes: Buffer): boolean {
  return bytes.length > 2 && /^[\t\n\r -~]*$/.test(bytes.toString("latin1"));
}

/**
 * Reports an indirect flag that contradicts the file's size and blocks, and corrects it in the given copy. Drivers
 * often forget to update the flag, and a repair that trusted it would lose the file's data.
 */
export function checkIndirectFlag({ disk, blockCount, blocks: { recorded }, report }: Context, inode: Inode): void {
  const { raw, number, size } = inode;
  const needed = Math.ceil(size / disk.blockSize);
  if (inode.type !== "file" || isIndirect(raw) === needed > DIRECT_BLOCKS) return;

  const isBlock = (pointer: number): boolean => pointer > 0 && pointer < blockCount;
  const matchesSize = (pointers: readonly number[]): boolean =>
    pointers.length >= needed &&
    pointers.every((pointer, index) => (index < needed ? isBlock(pointer) : pointer === 0));
  const own = Array.from({ length: DIRECT_BLOCKS }, (_, index) => blocks.at(raw, index));
  const listed = own.filter(isBlock).flatMap((block) => {
    const bytes = disk.view(block);
    return Array.from({ length: bytes.length / 2 }, (_, index) => bytes.readUInt16LE(2 * index));
  });
  const first = isBlock(own[0]!) ? disk.view(own[0]!).subarray(0, size) : Buffer.alloc(0);
  const inUse = new Set(
    listed.filter((pointer) => isBlock(pointer) && recorded?.find(true, pointer, pointer + 1) === pointer),
  );
  const listsBlocks = inUse.size >= listed.filter((pointer) => pointer !== 0).length / 2;
  // A driver that shrinks a file may free its blocks but leave their pointers. So the flag is still trusted if the
  // pointers within the size lead to data, unless the first block clearly contains text instead of pointers.
  const leadsToData = listed.slice(0, needed).every((pointer) => isBlock(pointer) && !isZero(disk.view(pointer)));
  const readsAsFlagged =
    listsBlocks || (leadsToData && listed.every((pointer) => pointer < blockCount) && !isText(first));
  if (isIndirect(raw) ? readsAsFlagged || !matchesSize(own) : !matchesSize(listed)) return;

  const message = isIndirect(raw) ? edfsProblems.unexpectedIndirectFlag(size) : edfsProblems.missingIndirectFlag(size);
  const site = { field: "type", expected: type.get(raw) ^ INDIRECT_FLAG };
  report({ code: "size-mismatch", message, inode: number, site, remedy: "inode" });
  type.set(raw, type.get(raw) ^ INDIRECT_FLAG);
}

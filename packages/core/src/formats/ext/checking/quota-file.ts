import { damage } from "../../../base/errors";
import { roundUp } from "../../../base/quantities";
import { Struct, u16, u32, u64 } from "../../../base/struct";
import { readBytes } from "../../../device/device";
import type { Run } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import { rewrite, soundClaims } from "../inodes/system-files";
import type { ExtParts } from "../parts";

// A quota file is a radix tree of 1 KiB blocks, four deep, over the bytes of an id. Its leaves hold the records.

const BLOCK_BYTES = 1024;
const ROOT_BLOCK = 1;
const DEPTH = 4;
const WEEK = 7 * 24 * 3600;
const HEADER = new Struct("quota header", 32, {
  magic: u32(0),
  version: u32(4),
  block_grace: u32(8),
  inode_grace: u32(12),
  blocks: u32(20),
  leaf_with_room: u32(28),
});
const LEAF = new Struct("quota leaf", 16, { records: u16(8) });
export const RECORD = new Struct("quota record", 72, {
  id: u32(0),
  inodes: u64(24),
  bytes: u64(48),
  inode_deadline: u64(64),
});
const RECORDS_PER_LEAF = Math.floor((BLOCK_BYTES - LEAF.size) / RECORD.size);

/** e2fsck refuses to read a larger one. */
export const LARGEST_QUOTA_FILE = 2 ** 31;

/** The size that a quota file's header gives for it, or 0 if the header is missing. */
export function statedQuotaBytes(fs: ExtParts, file: Inode): number {
  const [run] = fs.content(file).runs(0, 1);
  return run ? HEADER.fields.blocks.get(fs.context.disk.view(run.start)) * BLOCK_BYTES : 0;
}

/** Where in the image each id's record lies. Throws damage if the file is malformed. */
export function recordsIn(fs: ExtParts, file: Inode, magic: number): Map<number, number> {
  const { disk } = fs.context;
  const positionOf = (block: number): number => {
    const logical = Math.floor((block * BLOCK_BYTES) / disk.blockSize);
    const [run] = fs.content(file).runs(logical, logical + 1);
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
    if (depth < DEPTH) {
      for (let at = 0; at < BLOCK_BYTES; at += 4) visit(bytes.readUInt32LE(at), depth + 1);
      return;
    }
    for (let at = LEAF.size; at + RECORD.size <= BLOCK_BYTES; at += RECORD.size) {
      if (bytes.subarray(at, at + RECORD.size).some(Boolean))
        records.set(RECORD.fields.id.get(bytes, at), position + at);
    }
  };
  visit(ROOT_BLOCK, 0);
  return records;
}

function layOut(magic: number, records: readonly Buffer[]): Buffer {
  const blocks = [Buffer.alloc(BLOCK_BYTES), Buffer.alloc(BLOCK_BYTES)];
  const addBlock = (): number => blocks.push(Buffer.alloc(BLOCK_BYTES)) - 1;
  let leaf = 0;
  records.forEach((record, index) => {
    const slot = index % RECORDS_PER_LEAF;
    if (slot === 0) leaf = addBlock();
    record.copy(blocks[leaf]!, LEAF.size + slot * RECORD.size);
    LEAF.write(blocks[leaf]!, { records: slot + 1 });
    let node = blocks[ROOT_BLOCK]!;
    for (let level = DEPTH - 1; level >= 0; level--) {
      const at = 4 * ((RECORD.fields.id.get(record) >>> (8 * level)) & 0xff);
      if (node.readUInt32LE(at) === 0) node.writeUInt32LE(level === 0 ? leaf : addBlock(), at);
      node = blocks[node.readUInt32LE(at)]!;
    }
  });
  const leaf_with_room = records.length % RECORDS_PER_LEAF === 0 ? 0 : leaf;
  HEADER.write(blocks[0]!, {
    magic,
    version: 1,
    block_grace: WEEK,
    inode_grace: WEEK,
    blocks: blocks.length,
    leaf_with_room,
  });
  return Buffer.concat(blocks);
}

/** Writes a quota file anew, in new blocks. */
export function writeQuotaFile(fs: ExtParts, old: Inode, magic: number, records: readonly Buffer[]): void {
  const { disk, blocks } = fs.context;
  const content = layOut(magic, records);
  const bytes = Buffer.concat([content], roundUp(content.length, disk.blockSize));
  const runs: Run[] = [];
  for (let logical = 0; logical * disk.blockSize < bytes.length; logical += runs.at(-1)!.count) {
    const span = blocks.allocate(bytes.length / disk.blockSize - logical, "data");
    disk.write(
      bytes.subarray(logical * disk.blockSize, (logical + span.count) * disk.blockSize),
      span.start * disk.blockSize,
    );
    runs.push({ ...span, logical });
  }
  for (const { start, count } of soundClaims(fs, old).runs) blocks.release(start, count);
  rewrite(fs, old, runs, content.length);
}

// Finds the structures of a valid sample with debugfs, and recomputes their checksums after a test has changed them.
import { chain, chainNumbers } from "#core/formats/ext/checksums";
import { INODE, SUPERBLOCK } from "#core/formats/ext/structs";
import { roundUp } from "#core/base/quantities";
import type { Workspace } from "../../support/tools";

export const BLOCK_SIZE = 1024;
const METADATA_CSUM = 0x400;
const INDEX_FLAG = 0x1000;

/** All positions are in bytes from the start of the image. */
export interface RawInode {
  readonly number: number;
  readonly position: number;
  readonly isDirectory: boolean;
  readonly blocks: number[];
  readonly extentBlocks: number[];
  readonly attributeBlock: number | undefined;
  /** For a hashed directory: each index block, with the offset of its limit and count. */
  readonly indexBlocks: Map<number, number>;
}

const rotate = (value: number, bits: number) => (value << bits) | (value >>> (32 - bits));

export class RawImage {
  readonly bytes: Buffer;
  readonly superblock: ReturnType<typeof SUPERBLOCK.read>;
  readonly hasChecksums: boolean;
  private readonly seed: number;

  constructor(private readonly w: Workspace) {
    this.bytes = w.read("a.img");
    this.superblock = SUPERBLOCK.read(this.bytes, 1024);
    this.hasChecksums = (this.superblock.feature_ro_compat & METADATA_CSUM) !== 0;
    this.seed = chain(0xffffffff, SUPERBLOCK.fields.uuid.slice(this.bytes, 1024));
  }

  inode(path: string): RawInode {
    const { bytes } = this;
    const text = this.w.ok("debugfs -f - a.img", { input: `imap ${path}\nstat ${path}\n` });
    const [, number, block, offset] = /Inode (\d+) is part[^]*?block (\d+), offset (\w+)/.exec(text)!.map(Number);
    const position = block * BLOCK_SIZE + offset;
    const blocks = [...text.matchAll(/\([\d-]+\):(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
      Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => (Number(first) + index) * BLOCK_SIZE),
    );
    const isHashed = (INODE.fields.flags.get(bytes, position) & INDEX_FLAG) !== 0;
    const nodes = blocks.filter((at) => bytes.readUInt16LE(at + 4) === BLOCK_SIZE).map((at) => [at, 8] as const);
    return {
      number,
      position,
      isDirectory: text.includes("Type: directory"),
      blocks,
      extentBlocks: [...text.matchAll(/\(ETB\d\):(\d+)/g)].map(([, at]) => Number(at) * BLOCK_SIZE),
      attributeBlock: INODE.fields.file_acl.get(bytes, position) * BLOCK_SIZE || undefined,
      indexBlocks: new Map(isHashed ? [[blocks[0], 32], ...nodes] : []),
    };
  }

  /** Recomputes, in a changed copy of the image, every checksum of an inode and of the blocks that it had. */
  seal(copy: Buffer, inode: RawInode) {
    if (!this.hasChecksums) return;
    const blockAt = (at: number) => copy.subarray(at, at + BLOCK_SIZE);
    const raw = copy.subarray(inode.position, inode.position + this.superblock.inode_size);
    const seed = chainNumbers(this.seed, inode.number, INODE.fields.generation.get(raw));
    for (const block of inode.extentBlocks.map(blockAt)) {
      const tail = Math.min(12 + 12 * block.readUInt16LE(4), BLOCK_SIZE - 4);
      block.writeUInt32LE(chain(seed, block.subarray(0, tail)), tail);
    }
    for (const at of inode.isDirectory ? inode.blocks : []) {
      const [block, counts] = [blockAt(at), inode.indexBlocks.get(at)];
      if (counts === undefined) block.writeUInt32LE(chain(seed, block.subarray(0, -12)), BLOCK_SIZE - 4);
      else {
        const tail = Math.min(counts + 8 * block.readUInt16LE(counts), BLOCK_SIZE - 8);
        const used = chain(seed, block.subarray(0, counts + 8 * block.readUInt16LE(counts + 2)));
        block.writeUInt32LE(chainNumbers(used, block.readUInt32LE(tail), 0), tail + 4);
      }
    }
    if (inode.attributeBlock) {
      const block = blockAt(inode.attributeBlock).fill(0, 16, 20);
      block.writeUInt32LE(chain(chainNumbers(this.seed, inode.attributeBlock / BLOCK_SIZE, 0), block), 16);
    }
    const { checksum_lo, checksum_hi, extra_isize } = INODE.fields;
    const hasHighHalf = raw.length > 128 && extra_isize.get(raw) >= 4;
    checksum_lo.set(raw, 0);
    if (hasHighHalf) checksum_hi.set(raw, 0);
    const checksum = chain(seed, raw);
    checksum_lo.set(raw, checksum & 0xffff);
    if (hasHighHalf) checksum_hi.set(raw, checksum >>> 16);
  }
}

/** Recomputes the hash of the attribute entry at `at`, whose value offset counts from `base`. */
export function rehashAttribute(copy: Buffer, base: number, at: number) {
  let hash = 0;
  for (const byte of copy.subarray(at + 16, at + 16 + copy[at])) hash = rotate(hash, 5) ^ byte;
  const start = base + copy.readUInt16LE(at + 2);
  const end = Math.min(start + roundUp(copy.readUInt32LE(at + 8), 4), base + 2 * BLOCK_SIZE);
  for (let word = start; word < end; word += 4) hash = rotate(hash, 16) ^ copy.readInt32LE(word);
  copy.writeUInt32LE(hash >>> 0, at + 12);
}

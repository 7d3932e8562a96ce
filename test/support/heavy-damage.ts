import type { Random } from "./sweep";

const RUN_BYTES = 64 * 1024;

function randomBytes(length: number, random: Random) {
  return Buffer.from(Array.from({ length }, () => random(256)));
}

/**
 * Damages one or more whole blocks of metadata, as failing media and misdirected writes do, and returns a description.
 * Half of the time it picks one of the first blocks, which hold the superblock, the bitmaps and the root.
 */
export function damageHeavily(bytes: Buffer, blockSize: number, metadata: Set<number>, random: Random) {
  const blocks = [...metadata];
  const block = blocks[random(random(2) ? blocks.length : Math.min(blocks.length, 12))];
  const [start, end] = [block * blockSize, (block + 1) * blockSize];
  const kinds = {
    "random bytes": () => randomBytes(blockSize, random).copy(bytes, start),
    zeros: () => bytes.fill(0, start, end),
    "0xff": () => bytes.fill(0xff, start, end),
    "64 KiB of zeros": () => bytes.fill(0, start, Math.min(bytes.length, start + RUN_BYTES)),
    "another block's bytes": () => {
      const source = random(3) ? blocks[random(blocks.length)] : random(blocks.at(-1)!);
      bytes.copy(bytes, start, source * blockSize, (source + 1) * blockSize);
    },
  };
  const [kind, apply] = Object.entries(kinds)[random(5)];
  apply();
  return `${kind} at block ${block}`;
}

import { join } from "node:path";
import { InodekitError, openImage } from "inodekit";
import { writeSparse } from "./ext";
import { metadataFields } from "./fuzz";
import type { randomFrom } from "./power";

export type Random = ReturnType<typeof randomFrom>;

export const SWEEP_CASES = Number(process.env.INODEKIT_SWEEP_CASES ?? 30);
export const FIRST_SEED = Number(process.env.INODEKIT_SEED ?? 0);

/** These formats are close relatives of others, so a sweep gives them one batch of seeds instead of two. */
const CLOSE_RELATIVES = ["xv6", "xv6-2011", "xv6-old", "xv6-x86", "minix1", "minix3", "ext3"];

/** Returns the first seed of each batch of a sweep. Each batch is a test of its own, so that one can be quick. */
export function firstSeeds(format?: string) {
  const second = FIRST_SEED + Math.max(1000, 3 * SWEEP_CASES);
  return format && CLOSE_RELATIVES.includes(format) ? [second] : [FIRST_SEED, second];
}

/** Runs `work`, and returns undefined if it throws an InodekitError. Any other error is a crash, and is rethrown. */
export function ignoringRefusals<Result>(work: () => Result) {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof InodekitError)) throw error;
    return undefined;
  }
}

/** Returns text in which every line has the label and a line number, so that no two blocks are equal. */
export function labelled(label: string, size: number) {
  const lines = Array.from({ length: Math.ceil(size / 8) }, (_, line) => `${label}:${line}\n`);
  return Buffer.from(lines.join("")).subarray(0, size);
}

/** Each file and symlink that can be read, by path. A size that damage has made huge is cut short. */
export function readableFiles(bytes: Buffer) {
  const files = new Map<string, Buffer>();
  const image = ignoringRefusals(() => openImage(bytes));
  const entered = new Set<number>();
  const visit = (path: string) => {
    const stats = image!.lstatSync(path || "/");
    if (stats.isSymbolicLink()) files.set(path, Buffer.from(`-> ${image!.readlinkSync(path)}`));
    if (stats.isFile()) {
      const content = Buffer.alloc(Math.min(stats.size, 2 ** 22));
      image!.readSync(path, content, 0);
      files.set(path, content);
    }
    if (!stats.isDirectory() || entered.has(stats.ino)) return;
    entered.add(stats.ino);
    for (const name of image!.readdirSync(path || "/")) ignoringRefusals(() => visit(`${path}/${name}`));
  };
  if (image) ignoringRefusals(() => visit(""));
  return files;
}

/**
 * Finds an image's metadata fields. Half of the random bytes are chosen by block, so that rare structures are damaged
 * as often as inodes.
 */
export function metadataOf(bytes: Buffer, blockSize: number) {
  const fields = metadataFields(bytes);
  const byBlock = new Map<number, typeof fields>();
  for (const field of fields) {
    const block = Math.floor(field.offset / blockSize);
    if (!byBlock.get(block)?.push(field)) byBlock.set(block, [field]);
  }
  const groups = [...byBlock.values()];
  return {
    blocks: new Set(byBlock.keys()),
    randomByte(random: Random) {
      const among = random(2) ? fields : groups[random(groups.length)];
      const { offset, size } = among[random(among.length)];
      return offset + random(Math.max(1, size));
    },
  };
}

export function changedBlocks(before: Buffer, after: Buffer, blockSize: number) {
  const differs = (block: number) =>
    before.compare(after, block * blockSize, (block + 1) * blockSize, block * blockSize, (block + 1) * blockSize) !== 0;
  return Array.from({ length: after.length / blockSize }, (_, block) => block).filter(differs);
}

export function revertBlock(bytes: Buffer, before: Buffer, block: number, blockSize: number) {
  before.copy(bytes, block * blockSize, block * blockSize, (block + 1) * blockSize);
}

/**
 * Collects every violation in a sweep, so that one run shows all the failing seeds. docs/findings.md has the numbered
 * rules.
 */
export class Violations {
  readonly all: string[] = [];

  expectNone(seed: number | string, rule: string, items: readonly unknown[]) {
    if (items.length > 0) this.all.push(`seed ${seed}, ${rule}: ${items.slice(0, 3).join("; ")}`);
  }
}

/** If INODEKIT_KEEP_IMAGES names a directory, saves the damaged image there. */
export function keepForDebugging(name: string, bytes: Buffer) {
  const directory = process.env.INODEKIT_KEEP_IMAGES;
  if (directory) writeSparse(join(directory, `${name}.img`), bytes);
}

/** The lines in which a repair says that its own verification stopped it. Each is a bug in a repair step. */
export function rollbacksIn(repair: { failures: string[] } | undefined) {
  return repair?.failures.filter((line) => line.startsWith("the repair would")) ?? [];
}

// A name's hash depends on whether its bytes above 127 count as signed. The superblock records the choice in one of two
// flags. Where neither is set, each program makes its own choice, and misses the names that another program indexed.
// inodekit then reads the choice from the indexes that exist, and records it before it adds a name to an index.
import { catchingDamage } from "../../../base/errors";
import type { Statement } from "../../../base/statement";
import type { Disk } from "../../../device/disk";
import { ignoreDamage } from "../../../seam/problem";
import { superblockProblems } from "../../../wording/findings/ext-superblock";
import { superblockRepairs } from "../../../wording/repairs/ext";
import { ExtAttributes } from "../attributes/attributes";
import type { ExtContext, OwnFault } from "../context";
import { Groups } from "../groups/groups";
import { ExtInodeCodec } from "../inodes/inode-codec";
import { ExtInodes } from "../inodes/inodes";
import { Contents } from "../mapping/content";
import { HASH_FLAGS, INODE, INODE_FLAGS, SUPERBLOCK } from "../structs";
import { CheckedDirectory } from "./checked-directory";
import { hashOfName, type NameHash, nameHashes } from "./hashes";
import { type Root, rootIn } from "./index-nodes";

type Sign = keyof typeof HASH_FLAGS;

/** For each choice, the number of names that an index finds only with that choice. */
type SignCounts = Record<Sign, number>;

const EITHER_FLAG = HASH_FLAGS.signed_hash | HASH_FLAGS.unsigned_hash;

/** Counting reads every index, so it is done once for each disk, however often the file system is opened again. */
const countsByDisk = new WeakMap<Disk, SignCounts>();

function hashesFor({ superblock }: ExtContext, sign: Sign): NameHash[] {
  return nameHashes(SUPERBLOCK.fields.hash_seed.slice(superblock.view()), sign === "signed_hash");
}

class IndexedDirectory extends CheckedDirectory {
  addTo(counts: SignCounts, hashes: Record<Sign, NameHash[]>): void {
    const signed = rootIn(this.view(0).bytes, hashes.signed_hash, this.context.features);
    const unsigned = rootIn(this.view(0).bytes, hashes.unsigned_hash, this.context.features);
    if (!signed || !unsigned) return;
    this.blocks.forEach((_, logical) => {
      for (const { name } of this.listBlock(logical, [])) {
        const isSigned = this.leafFor(signed, hashOfName(signed.hash, name)) === logical;
        const isUnsigned = this.leafFor(unsigned, hashOfName(unsigned.hash, name)) === logical;
        if (isSigned !== isUnsigned) counts[isSigned ? "signed_hash" : "unsigned_hash"]++;
      }
    });
  }

  private leafFor({ levels }: Root, hash: number): number | undefined {
    let logical = 0;
    for (let level = 0; level < levels; level++) {
      const node = this.wrapIndex(this.view(logical).bytes, logical);
      if (node.count > node.capacity) return undefined;
      logical = node.logicalAt(node.indexFor(hash));
    }
    return logical;
  }
}

/** Uses separate objects that ignore damage, so that a fault in another directory does not stop the caller. */
function countSigns(original: ExtContext): SignCounts {
  const context = { ...original, report: ignoreDamage };
  const counts = { signed_hash: 0, unsigned_hash: 0 };
  const hashes = { signed_hash: hashesFor(context, "signed_hash"), unsigned_hash: hashesFor(context, "unsigned_hash") };
  const groups = new Groups(context);
  catchingDamage(() => groups.verify());
  const attributes = new ExtAttributes(context, undefined);
  const contents = new Contents(context, attributes);
  const isSkipped = (_: number, view: DataView, base: number): boolean =>
    (view.getInt32(base + INODE.fields.flags.offset, true) & (INODE_FLAGS.index | INODE_FLAGS.casefold)) !==
    INODE_FLAGS.index;
  catchingDamage(() =>
    new ExtInodes(context, groups, new ExtInodeCodec(context), attributes).scan((inode) => {
      if (inode.type !== "directory") return;
      catchingDamage(() => new IndexedDirectory(context, inode, contents.of(inode)).addTo(counts, hashes));
    }, isSkipped),
  );
  return counts;
}

function countsOf(context: ExtContext): SignCounts {
  if (!countsByDisk.has(context.disk)) countsByDisk.set(context.disk, countSigns(context));
  return countsByDisk.get(context.disk)!;
}

/** If the indexes fit both choices equally, the choice is the one that mkfs makes. */
function inferredSign(context: ExtContext): Sign {
  const counts = countsOf(context);
  return counts.unsigned_hash > counts.signed_hash ? "unsigned_hash" : "signed_hash";
}

function isRecorded({ superblock }: ExtContext): boolean {
  return (superblock.get(SUPERBLOCK.fields.flags) & EITHER_FLAG) !== 0;
}

/**
 * Returns the hash functions that the indexes use. `stated` are the functions that the superblock's flags selected when
 * the image was opened.
 */
export function hashesInUse(context: ExtContext, stated: readonly NameHash[]): readonly NameHash[] {
  if (context.geometry.stored.flags & EITHER_FLAG) return stated;
  let inferred: NameHash[] | undefined;
  // Both choices give an ASCII name the same hash, so most images never need their indexes counted.
  return stated.map((hash, version) => (name, start, end) => {
    let at = start;
    while (at < end && name[at]! < 0x80) at++;
    if (at === end) return hash(name, start, end);
    // Counting hashes other names in a shared buffer, which may be the one that holds this name.
    const copy = inferred ? name : Uint8Array.from(name.subarray(0, end));
    inferred ??= hashesFor(context, inferredSign(context));
    return inferred[version]!(copy, start, end);
  });
}

/** Sets the flag that agrees with the existing indexes, unless one is set already. */
export function recordHashSign(context: ExtContext): void {
  if (isRecorded(context)) return;
  const { superblock } = context;
  superblock.write({ flags: (superblock.get(SUPERBLOCK.fields.flags) | HASH_FLAGS[inferredSign(context)]) >>> 0 });
}

/**
 * Warns if an index depends on a choice that is not recorded. A check that has hashed every indexed name sets
 * `wereNamesHashed`. If the indexes were not counted then, all those names are ASCII, and counting is skipped.
 */
export function hashSignFaults(context: ExtContext, wereNamesHashed: boolean): OwnFault[] {
  if (isRecorded(context) || !context.features.has("dir_index")) return [];
  if (wereNamesHashed && !countsByDisk.has(context.disk)) return [];
  const sign = inferredSign(context);
  if (countsOf(context)[sign] === 0) return [];
  const isSigned = sign === "signed_hash";
  const message = superblockProblems.hashSignUnrecorded(isSigned);
  const repair = (): Statement => {
    recordHashSign(context);
    return superblockRepairs.hashSign(isSigned);
  };
  const site = { field: "flags", expected: sign };
  return [{ problem: { code: "superblock-invalid", message, site, remedy: "settings", warning: true }, repair }];
}

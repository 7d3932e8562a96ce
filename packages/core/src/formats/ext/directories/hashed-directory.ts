// directories/: lists of variable-length records, which may have checksums or a hashed index, or be inline in the
// inode.
//
// A small directory is a plain list, which a lookup reads from start to end. With dir_index, a directory that outgrows
// its first block gets an index (the kernel's "htree"). The records then stay in ordinary directory blocks, called
// leaves, and each leaf holds the names whose hashes are in one range. Block 0 becomes the root. It keeps "." and "..",
// followed by a sorted array of pairs: the smallest hash of a range, and the file block for that range. A pair points
// to a leaf, or to a further index node in a large directory. The index is stored inside what looks like the unused
// space of a record, so a driver that knows nothing of it can still list the directory.
//
// A lookup hashes the name, does a binary search at each level, and scans one leaf. Names with equal hashes can be
// spread over two or more leaves. A name's hash is always even, so the index marks such a continuation by adding 1 to
// the hash of the later leaf, and the lookup then goes on to that leaf.
//
// An insertion into a full leaf sorts the leaf by hash, moves the upper half to a new block, and adds a pair to the
// parent. A full index node splits in the same way. A full root moves its pairs into a new node, which adds a level, up
// to two levels of index blocks (three with large_dir). A removal changes only the leaf, and leaves are never merged.
//
// Listing ignores the index. A thorough listing, which the checker requests, also verifies that the index reaches each
// block exactly once, and that each name is in the leaf where a lookup would search for it.
// checking/fast-directories.ts must mirror these rules.
import { damage, refusal } from "../../../base/errors";
import { clamp, sum } from "../../../base/quantities";
import { type Bytes, DOT, DOT_DOT, isDots } from "../../../base/text";
import { type NewRecord, RecordBlock, recordSize } from "../../../parts/directories/records";
import type { Content, Entry } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import { directoryBlockReasons, extDirectoryProblems } from "../../../wording/findings/ext-directories";
import { type ExtContext, hasFlag, setFlag } from "../context";
import { HASH_VERSIONS, INDEX_INFO } from "../structs";
import { CheckedDirectory } from "./checked-directory";
import { hashesInUse, recordHashSign } from "./hash-sign";
import { hashOfName, type NameHash } from "./hashes";
import { INDEX_INFO_OFFSET, type IndexEntry, IndexNode, mostLevels, type Root, rootIn } from "./index-nodes";
import { unusedRecordFault } from "./unused-records";

/** One level of a path through the index. */
interface Step {
  readonly logical: number;
  index: number;
}

type HashedRecord = NewRecord & { readonly hash: number };

/** Returns where to split records, which are sorted by hash, so that the two parts have nearly equal sizes in bytes. */
function middleOf(records: readonly HashedRecord[]): number {
  const half = sum(records, ({ name }) => recordSize(name.length)) / 2;
  let taken = 0;
  const cut = records.findIndex(({ name }) => (taken += recordSize(name.length)) - recordSize(name.length) / 2 > half);
  return clamp(cut, 1, records.length - 1);
}

/** A directory that gets a tree of name hashes once it outgrows its first block, if the file system allows. */
export class HashedDirectory extends CheckedDirectory {
  /** The file blocks already found valid. An index node in file block n is stored as -1 - n. */
  private readonly validated = new Set<number>();
  private readonly hashes: readonly NameHash[];
  private isCompact = false;

  constructor(context: ExtContext, inode: Inode, content: Content, statedHashes: readonly NameHash[]) {
    super(context, inode, content);
    this.hashes = hashesInUse(context, statedHashes);
  }

  get lacksIndex(): boolean {
    return !this.isHashed && this.context.features.has("dir_index");
  }

  override entries(thorough = false): Entry[] {
    const first = thorough && this.blocks[0] !== undefined ? this.view(0) : undefined;
    if (first && !first.fault() && first.hasUnterminatedDots())
      this.reportBlock("entry-invalid", 0, directoryBlockReasons.unterminatedDots());
    if (thorough) this.blocks.forEach((_, logical) => this.checkUnusedRecords(logical));
    const root = first && this.isHashed && !this.isFolded ? this.root() : undefined;
    if (!root) return super.entries();
    this.checkSize();
    const byBlock = this.blocks.map((_, logical) => this.listBlock(logical, []));
    const reached = new Set([0]);
    this.checkOrder(root, { logical: 0, level: 1, from: 0, to: 2 ** 32 }, byBlock, reached);
    const unreached = this.blocks.findIndex((block, logical) => block !== undefined && !reached.has(logical));
    if (unreached >= 0) this.reportBlock("entry-invalid", unreached, directoryBlockReasons.notIndexed());
    return byBlock.flat();
  }

  override find(name: Bytes): Entry | undefined {
    if (!this.isHashed || this.isFolded) return super.find(name);
    if (isDots(name)) return this.listBlock(0, []).find((entry) => entry.name === name);
    // With a broken index, this point is reached only if the caller tolerates damage. It then gets a linear search.
    const found = this.search(name);
    return found === "broken" ? this.entries().find((entry) => entry.name === name) : found?.entry;
  }

  override insert(name: Bytes, target: Inode): void {
    const record = { name, inode: target.number, type: target.type };
    if (!this.isHashed) {
      const mayHash = this.context.features.has("dir_index") && this.blocks.length === 1 && !this.isCompact;
      if (!mayHash || this.hasRoomFor(name)) return super.insert(name, target);
    }
    recordHashSign(this.context);
    if (!this.isHashed) this.makeIndex();
    const root = this.root();
    const path = root && this.descend(root, hashOfName(root.hash, name));
    const leaf = path && this.leafOf(path);
    if (!root || !path || !leaf || !this.isValidLeaf(leaf)) throw this.broken();
    if (this.insertIn(leaf, record) === undefined && !this.edit(leaf).insertPacking(record))
      this.splitLeaf(root, path, record);
  }

  override remove(name: Bytes): void {
    if (!this.isHashed) return super.remove(name);
    const found = this.search(name);
    if (found === "broken" || !found) throw this.broken();
    this.edit(found.logical).remove(name);
  }

  override initialise(parent: number, compact = false): void {
    this.isCompact = compact;
    setFlag(this.inode.raw, "index", false);
    super.initialise(parent);
  }

  private checkUnusedRecords(logical: number): void {
    const fault = unusedRecordFault(this.view(logical).bytes);
    if (fault) this.reportBlock("entry-invalid", logical, fault);
  }

  /**
   * A casefolded directory hashes names after Unicode case folding. inodekit lacks those tables, so it cannot use the
   * index.
   */
  private get isFolded(): boolean {
    return hasFlag(this.inode.raw, "casefold") && this.context.features.has("casefold");
  }

  private search(name: Bytes): { entry: Entry; logical: number } | "broken" | undefined {
    const root = this.root();
    const hash = root ? hashOfName(root.hash, name) : 0;
    const path = root && this.descend(root, hash);
    if (!root || !path) return "broken";
    do {
      const logical = this.leafOf(path);
      if (!this.isValidLeaf(logical)) return "broken";
      const entry = this.view(logical).find(name);
      if (entry) return { entry, logical };
    } while (this.advanceOnCollision(root, path, hash));
    return undefined;
  }

  private root(): Root | undefined {
    const root = rootIn(this.view(0).bytes, this.hashes, this.context.features);
    if (root) return root;
    this.reportBlock("entry-invalid", 0, directoryBlockReasons.rootMalformed());
    return undefined;
  }

  /** Returns an index block if it is valid, and points only to blocks that the directory has. */
  private node(logical: number): IndexNode | undefined {
    const node = this.wrapIndex(this.view(logical).bytes, logical);
    if (this.validated.has(-1 - logical)) return node;
    const isDangling = (entry: IndexEntry): boolean => entry.logical === 0 || this.blocks[entry.logical] === undefined;
    const fault = node.fault() ?? (node.entries().some(isDangling) ? directoryBlockReasons.missingChild() : undefined);
    if (fault) this.reportBlock("entry-invalid", logical, fault);
    else this.validated.add(-1 - logical);
    return fault ? undefined : node;
  }

  private isValidLeaf(logical: number): boolean {
    if (this.validated.has(logical)) return true;
    const fault = this.view(logical).fault();
    if (fault) this.reportBlock("entry-invalid", logical, fault);
    else this.validated.add(logical);
    return !fault;
  }

  /** Extends a path down to the last level of the index. */
  private descend({ levels }: Root, hash: number, path: Step[] = []): Step[] | undefined {
    while (path.length < levels) {
      const logical = path.length === 0 ? 0 : this.leafOf(path);
      const node = this.node(logical);
      if (!node) return undefined;
      path.push({ logical, index: node.indexFor(hash) });
    }
    return path;
  }

  private leafOf(path: readonly Step[]): number {
    const { logical, index } = path.at(-1)!;
    return this.node(logical)!.logicalAt(index);
  }

  /** Advances a path to the next leaf, if the names with this hash continue there. */
  private advanceOnCollision(root: Root, path: Step[], hash: number): boolean {
    const level = path.findLastIndex(({ logical, index }) => index + 1 < this.node(logical)!.count);
    const step = path[level];
    if (!step || this.node(step.logical)!.hashAt(step.index + 1) !== hash + 1) return false;
    step.index++;
    path.length = level + 1;
    return this.descend(root, 0, path) !== undefined;
  }

  /** Moves the entries of the only block to a leaf, and makes that block the root of an index. */
  private makeIndex(): void {
    const [dot, dotDot, ...others] = this.listBlock(0, []);
    if (dot?.name !== DOT || dotDot?.name !== DOT_DOT) throw this.broken();
    const leaf = this.grow();
    this.edit(leaf).rewrite(others);
    setFlag(this.inode.raw, "index", true);
    const root = this.edit(0);
    root.rewrite([dot, dotDot]);
    const preferred = this.context.geometry.stored.def_hash_version;
    const hash_version = preferred < this.hashes.length ? preferred : HASH_VERSIONS.indexOf("half_md4");
    INDEX_INFO.write(root.bytes, { hash_version, info_length: INDEX_INFO.size }, INDEX_INFO_OFFSET);
    this.writeNode(0, [{ hash: 0, logical: leaf }]);
  }

  private splitLeaf(root: Root, path: Step[], record: NewRecord): void {
    const leaf = this.leafOf(path);
    const records = [...this.listBlock(leaf, []), record]
      .map(({ name, inode, type }): HashedRecord => ({ name, inode, type, hash: hashOfName(root.hash, name) }))
      .toSorted((a, b) => a.hash - b.hash);
    const moved = records.splice(middleOf(records));
    const logical = this.grow();
    this.edit(leaf).rewrite(records);
    this.edit(logical).rewrite(moved);
    const { hash } = moved[0]!;
    this.addToIndex(root, path, { hash: hash + Number(hash === records.at(-1)!.hash), logical });
  }

  /** Adds an entry after the one that the path ends at, splitting nodes upward as they fill. */
  private addToIndex(root: Root, path: readonly Step[], added: IndexEntry): void {
    const { logical, index } = path.at(-1)!;
    const node = this.node(logical)!;
    const entries = node.entries().toSpliced(index + 1, 0, added);
    if (entries.length <= node.capacity) return this.writeNode(logical, entries);
    if (logical === 0 && root.levels === mostLevels(this.context.features))
      throw refusal("ENOSPC", "the directory is full: its index cannot grow deeper");
    const fresh = this.grow();
    if (logical === 0) {
      this.writeNode(fresh, entries);
      this.writeNode(0, [{ hash: 0, logical: fresh }]);
      INDEX_INFO.write(this.edit(0).bytes, { indirect_levels: root.levels }, INDEX_INFO_OFFSET);
      return;
    }
    const moved = entries.splice(entries.length >> 1);
    this.writeNode(logical, entries);
    this.writeNode(fresh, moved);
    this.addToIndex(root, path.slice(0, -1), { hash: moved[0]!.hash, logical: fresh });
  }

  private writeNode(logical: number, entries: readonly IndexEntry[]): void {
    const { bytes } = this.edit(logical);
    if (logical > 0) new RecordBlock(bytes).rewrite([]);
    this.wrapIndex(bytes, logical).write(entries);
  }

  /** Checks that each block under an index node is reached once, and holds only the hashes that lead there. */
  private checkOrder(
    root: Root,
    at: { logical: number; level: number; from: number; to: number },
    byBlock: Entry[][],
    reached: Set<number>,
  ): void {
    const entries = this.node(at.logical)?.entries() ?? [];
    entries.forEach(({ hash, logical }, index) => {
      const from = index === 0 ? at.from : hash;
      const to = entries[index + 1]?.hash ?? at.to;
      if (reached.has(logical) || from < at.from || to > at.to)
        return this.reportBlock("entry-invalid", at.logical, directoryBlockReasons.indexOrder());
      reached.add(logical);
      if (at.level < root.levels)
        return this.checkOrder(root, { logical, level: at.level + 1, from, to }, byBlock, reached);
      const misplaced = byBlock[logical]?.find(({ name }) => {
        const actual = hashOfName(root.hash, name);
        return actual < from - (from % 2) || actual >= to;
      });
      if (misplaced) this.reportBlock("entry-invalid", logical, directoryBlockReasons.wrongLeaf(misplaced.name));
    });
  }

  private broken(): Error {
    return damage(extDirectoryProblems.brokenIndex(this.inode.number));
  }
}

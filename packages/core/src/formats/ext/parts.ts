import { endOf } from "../../base/run-set";
import { BitmapAllocator } from "../../parts/allocation/allocator";
import type { Content, Directory, FileSystem, Region, Zone } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import type { Limits } from "../../seam/limits";
import { ExtAttributes } from "./attributes/attributes";
import { ValueInodes } from "./attributes/value-inodes";
import { sealSuperblock } from "./checksums";
import type { Basics, ExtContext } from "./context";
import { withOpaqueNames } from "./directories/encryption";
import { HashedDirectory } from "./directories/hashed-directory";
import { type NameHash, nameHashes } from "./directories/hashes";
import { InlineDirectory } from "./directories/inline-directory";
import type { Feature } from "./features";
import { type FlaggedFeature, flaggedFeaturesOf } from "./flagged-features";
import type { Groups } from "./groups/groups";
import { ExtInodeCodec } from "./inodes/inode-codec";
import { ExtInodes } from "./inodes/inodes";
import { Orphans } from "./journal/orphans";
import { conventionsFor, limitsFor } from "./limits";
import { Contents } from "./mapping/content";
import { HASH_FLAGS, RESERVED_INODES, SUPERBLOCK } from "./structs";
import type { Conventions } from "../../seam/conventions";

const { fields } = SUPERBLOCK;

/** The parts of an open ext file system, connected to each other. Reading, writing and checking all go through them. */
export class ExtParts implements FileSystem {
  readonly root = RESERVED_INODES.root;
  readonly limits: Limits;
  readonly conventions: Conventions;
  readonly blockCount: number;
  readonly blocks: BitmapAllocator;
  readonly inodes: ExtInodes;
  readonly attributes: ExtAttributes;
  readonly context: ExtContext;
  readonly orphans: Orphans;
  readonly featuresInUse = new Set<Feature>();
  readonly valueInodes: ValueInodes | undefined;
  readonly flagged: readonly FlaggedFeature[];
  readonly contents: Contents;
  readonly hashes: NameHash[];

  constructor(
    basics: Basics,
    readonly groups: Groups,
  ) {
    const { geometry, superblock, features } = basics;
    const unsealed: ExtContext["unsealed"] = new Map();
    this.limits = limitsFor(geometry.blockSize, features, geometry.inodeSize, geometry.stored.rev_level);
    this.conventions = conventionsFor(features);
    this.flagged = flaggedFeaturesOf(features);
    this.blockCount = geometry.blockCount;
    this.blocks = groups.allocator((freed) => {
      for (let block = freed.start; block < endOf(freed) && unsealed.size > 0; block++) unsealed.delete(block);
    });
    const isFixed = (block: number): boolean => groups.fixedBlocks().has(block);
    this.context = { ...basics, blockCount: this.blockCount, blocks: this.blocks, unsealed, isFixed };
    this.valueInodes = features.has("ea_inode") ? new ValueInodes(this.context, this) : undefined;
    this.attributes = new ExtAttributes(this.context, this.valueInodes?.read);
    this.contents = new Contents(this.context, this.attributes);
    this.inodes = new ExtInodes(this.context, groups, new ExtInodeCodec(basics), this.attributes);
    this.orphans = new Orphans(this.context, this.inodes, this.contents, this.attributes, this.valueInodes);
    this.hashes = nameHashes(
      fields.hash_seed.slice(superblock.view()),
      (geometry.stored.flags & HASH_FLAGS.unsigned_hash) === 0,
    );
  }

  regions(): Region[] {
    return this.groups.regions((group, block) => this.inodes.slotsIn(group, block));
  }

  zones(): Zone[] {
    return this.groups.zones();
  }

  content(inode: Inode): Content {
    return this.contents.of(inode);
  }

  directory(inode: Inode): Directory {
    const directory = this.storedDirectory(inode);
    return inode.encrypted ? withOpaqueNames(directory, inode, this) : directory;
  }

  /** Opens a directory with its names as they are stored, even if they are encrypted. */
  storedDirectory(inode: Inode): Directory {
    const mapped = (): Directory => new HashedDirectory(this.context, inode, this.content(inode), this.hashes);
    return this.contents.isInline(inode)
      ? new InlineDirectory(this.context, inode, this.content(inode), mapped)
      : mapped();
  }

  /** Turns batch allocation on or off. See `Writing.setFilling`. */
  setFilling(isOn: boolean): void {
    this.blocks.setBatching(isOn);
    this.inodes.setBatching(isOn);
  }

  /** Writes everything that was delayed: bitmap bits, descriptors, totals and checksums. */
  flush(): void {
    this.blocks.flushBatch();
    this.inodes.markReserved();
    const { unsealed, disk, superblock } = this.context;
    for (const [block, seal] of unsealed) seal(disk.edit(block));
    unsealed.clear();
    this.groups.flush();
    if (superblock.changed) sealSuperblock(superblock.edit());
    superblock.changed = false;
  }
}

import { unsupported } from "../../base/errors";
import { listed } from "../../base/quantities";
import { endOf } from "../../base/run-set";
import type { Bytes } from "../../base/text";
import type { Time } from "../../base/time";
import { Disk } from "../../device/disk";
import { StoredStruct } from "../../parts/stored-struct";
import type { Allocator, Content, Directory, FileSystem, Region, Usage, Zone } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import type { Limits } from "../../seam/limits";
import type { Report } from "../../seam/problem";
import { ExtAttributes } from "./attributes";
import { audit, ownFaults } from "./audit";
import { checkFoldedNames } from "./casefold";
import { checksumSeed, sealSuperblock, superblockChecksum } from "./checksums";
import { Contents } from "./content";
import { type Basics, type ExtContext, hasFlag, type OwnFault } from "./context";
import { withOpaqueNames } from "./encryption";
import { type Feature, obstaclesIn, withFeatures } from "./features";
import { geometryOf } from "./geometry";
import { descriptorFaults } from "./group-faults";
import { Groups } from "./groups";
import { HashedDirectory } from "./hashed-directory";
import { type NameHash, nameHashes } from "./hashes";
import { InlineDirectory } from "./inline-directory";
import { checkInode, FLAGGED_FEATURES, noteFeatures, type RuleContext } from "./inode-checks";
import { ExtInodeCodec } from "./inode-codec";
import { ExtInodes } from "./inodes";
import { limitsFor } from "./limits";
import { Orphans } from "./orphans";
import { recountQuotas } from "./quotas";
import { reservedInodeFault, reservedInodeMends } from "./reserved-inodes";
import { isResizeList } from "./resize-inode";
import { HASH_FLAGS, ON_ERROR_CONTINUE, RESERVED_INODES, STATE, SUPERBLOCK, SUPERBLOCK_POSITION } from "./structs";
import { hasExternalJournal, strayFeatures } from "./superblock-rules";
import { ValueInodes } from "./value-inodes";

const { fields } = SUPERBLOCK;

function unhandled(names: readonly string[], work: string): string | undefined {
  return names.length === 0
    ? undefined
    : `uses ${listed(names, "and")}, which inodekit cannot ${work}; use e2fsprogs for this`;
}

export function readBasics(disk: Disk, report: Report): Basics {
  const superblock = new StoredStruct(disk, SUPERBLOCK, SUPERBLOCK_POSITION);
  const bytes = superblock.view();
  const geometry = geometryOf(bytes);
  const { features, stored } = geometry;
  if (features.has("metadata_csum") && stored.checksum !== superblockChecksum(bytes)) {
    report({ code: "checksum-wrong", message: "the superblock does not match its checksum", remedy: "settings" });
  }
  const unreadable = unhandled(
    [
      ...obstaclesIn(stored).reading,
      ...(features.has("64bit") && stored.blocks_count_hi > 0 ? ["2^32 blocks or more"] : []),
    ],
    "read",
  );
  if (unreadable) throw unsupported(unreadable);
  geometry.validate(disk.size);
  return { disk, report, superblock, geometry, features, seed: checksumSeed(bytes, features) };
}

/** An open ext2, ext3 or ext4 file system: the wiring of its parts. */
export class ExtFileSystem implements FileSystem {
  readonly root = RESERVED_INODES.root;
  readonly limits: Limits;
  readonly blockCount: number;
  readonly blocks: Allocator;
  readonly inodes: ExtInodes;
  readonly attributes: ExtAttributes;
  readonly unsupported: NonNullable<FileSystem["unsupported"]>;
  readonly context: ExtContext;
  readonly orphans: Orphans;
  readonly featuresInUse = new Set<Feature>();
  readonly valueInodes: ValueInodes | undefined;
  private readonly contents: Contents;
  private readonly ruleContext: RuleContext;
  private readonly hashes: NameHash[];

  constructor(
    basics: Basics,
    readonly groups: Groups,
  ) {
    const { geometry, superblock, features } = basics;
    const unsealed: ExtContext["unsealed"] = new Map();
    this.limits = limitsFor(geometry.blockSize, features, geometry);
    this.blockCount = geometry.blockCount;
    this.blocks = groups.allocator((freed) => {
      for (let block = freed.start; block < endOf(freed) && unsealed.size > 0; block++) unsealed.delete(block);
    });
    const isFixed = (block: number): boolean => groups.fixedBlocks().has(block);
    this.context = { ...basics, blockCount: this.blockCount, blocks: this.blocks, unsealed, isFixed };
    this.valueInodes = features.has("ea_inode") ? new ValueInodes(this.context, this) : undefined;
    this.attributes = new ExtAttributes(this.context, this.valueInodes?.read);
    this.contents = new Contents(this.context, this.attributes);
    this.ruleContext = {
      ...this.context,
      attributes: this.attributes,
      contents: this.contents,
      featuresInUse: this.featuresInUse,
    };
    this.inodes = new ExtInodes(this.context, groups, new ExtInodeCodec(basics), this.attributes);
    this.orphans = new Orphans(this.context, this.inodes, this.contents);
    this.hashes = nameHashes(
      fields.hash_seed.slice(superblock.view()),
      (geometry.stored.flags & HASH_FLAGS.unsigned_hash) === 0,
    );
    const { checking, repairing, writing } = obstaclesIn(
      withFeatures(geometry.stored, strayFeatures(geometry), () => false),
    );
    const { featuresInUse } = this;
    const external = hasExternalJournal(this) ? ["an external journal"] : [];
    this.unsupported = {
      checking: unhandled([...checking, ...external], "check"),
      // A feature that no inode turns out to use is no obstacle.
      get repairing() {
        const isIdle = (name: string): boolean =>
          FLAGGED_FEATURES.has(name as Feature) && !featuresInUse.has(name as Feature);
        return unhandled([...repairing.filter((name) => !isIdle(name)), ...external], "repair");
      },
      writing: unhandled([...writing, ...external], "write to"),
    };
  }

  static open(disk: Disk, report: Report): ExtFileSystem {
    const basics = readBasics(disk, report);
    const groups = new Groups(basics);
    groups.verify();
    const fs = new ExtFileSystem(basics, groups);
    for (const { problem } of descriptorFaults(fs)) report(problem);
    return fs;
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
    const mapped = (): Directory => new HashedDirectory(this.context, inode, this.content(inode), this.hashes);
    const directory = this.contents.isInline(inode)
      ? new InlineDirectory(this.context, inode, this.content(inode), mapped)
      : mapped();
    return inode.encrypted ? withOpaqueNames(directory, inode, this) : directory;
  }

  storeSymlink(inode: Inode, target: Bytes): boolean {
    return this.contents.storeSymlink(inode, target);
  }

  checkInode(inode: Inode): void {
    const { context, attributes, valueInodes } = this;
    const message = inode.system && reservedInodeFault(this, inode);
    if (message) context.report({ code: "inode-invalid", message, inode: inode.number, remedy: "structures" });
    (inode.system ? noteFeatures : checkInode)(this.ruleContext, inode);
    attributes.check(inode);
    if (valueInodes) inode.blocks -= valueInodes.note(inode, attributes.inInode(inode), attributes.inBlock(inode));
    if (inode.type === "directory" && hasFlag(inode.raw, "casefold") && !inode.encrypted)
      checkFoldedNames(context, inode, this.directory(inode).entries());
  }

  mend(remedy: "settings" | "structures"): string[] {
    const { superblock, features, geometry } = this.context;
    if (features.has("metadata_csum") && geometry.stored.checksum !== superblockChecksum(superblock.view())) {
      superblock.edit();
      return ["give the superblock a new checksum, as it has no sound copy"];
    }
    const mendsIn = (faults: readonly OwnFault[]): (() => string)[] =>
      faults.flatMap(({ problem, mend }) => (problem.remedy === remedy && mend) || []);
    const ofDescriptors = mendsIn(descriptorFaults(this));
    if (ofDescriptors.length > 0) return ofDescriptors.map((mend) => mend());
    this.inodes.scan((inode) => this.checkInode(inode));
    const [mend] = [...(remedy === "structures" ? reservedInodeMends(this) : []), ...mendsIn(ownFaults(this))];
    return mend ? [mend()] : [];
  }

  isOwnRemains(block: number): boolean {
    return isResizeList(this.context, block);
  }

  mayHaveStoppedCounting({ raw }: Inode): boolean {
    return hasFlag(raw, "index");
  }

  audit(usage: Usage, now: Time): void {
    audit(this, usage, now);
  }

  recount(usage: Usage): void {
    const { inodes, context } = this;
    const attributes = new ExtAttributes(context, undefined);
    this.groups.recount(usage);
    inodes.scan((inode) => attributes.check(inode));
    for (const [block, references] of attributes.miscounted()) attributes.setReferences(block, references);
    for (const number of inodes.badFreeSlots) inodes.clear(number);
    recountQuotas(this);
  }

  markChecked(now: Time): void {
    this.context.superblock.write({ state: STATE.clean, mnt_count: 0, lastcheck: now.seconds });
  }

  noteMounted(now: Time): void {
    this.context.superblock.adjust(fields.mnt_count, 1);
    this.context.superblock.write({ mtime: now.seconds, wtime: now.seconds });
  }

  noteErrors(): "go on" | "read-only" {
    const { superblock, geometry } = this.context;
    superblock.write({ state: geometry.stored.state | STATE.errors });
    return geometry.stored.errors > ON_ERROR_CONTINUE ? "read-only" : "go on";
  }

  flush(): void {
    const { unsealed, disk, superblock } = this.context;
    for (const [block, seal] of unsealed) seal(disk.edit(block));
    unsealed.clear();
    this.groups.flush();
    if (superblock.changed) sealSuperblock(superblock.edit());
    superblock.changed = false;
  }
}

import { refusal, unsupported } from "../../base/errors";
import { listed } from "../../base/quantities";
import type { Span } from "../../base/run-set";
import type { Time } from "../../base/time";
import { Disk } from "../../device/disk";
import type { Change } from "../../device/store";
import { StoredStruct } from "../../parts/superblock/stored-struct";
import type {
  CheckedUsage,
  Checking,
  Identity,
  Labelling,
  Maintenance,
  MountState,
  Repairing,
} from "../../seam/capabilities";
import type { FileSystem, Projects, Quotas } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";
import { ignoreDamage, type Report } from "../../seam/problem";
import type { FastPath } from "../../seam/fast-path";
import { ExtAttributes } from "./attributes/attributes";
import { audit, ownFaults } from "./checking/audit";
import { descriptorFaults } from "./checking/group-faults";
import { checkInode, FLAGGED_FEATURES, noteFeatures, type RuleContext } from "./checking/inode-checks";
import { reservedInodeFault, reservedInodeMends } from "./checking/reserved-inodes";
import { sifterFor } from "./checking/fast-path";
import { hasExternalJournal, strayFeatures } from "./checking/superblock-rules";
import { checksumSeed, superblockChecksum } from "./checksums";
import { type Basics, hasFlag, type OwnFault } from "./context";
import { checkFoldedNames } from "./directories/casefold";
import { obstaclesIn, withFeatures } from "./features";
import { geometryOf } from "./groups/geometry";
import { Groups } from "./groups/groups";
import { identityIn, parseUuid, setName } from "./groups/identity";
import { writeBackups } from "./groups/superblock-copies";
import { resetUnconfirmedSettings } from "./groups/unconfirmed-settings";
import { fieldsEnd, isValueInode } from "./inodes/inode-codec";
import { isResizeList } from "./inodes/resize-inode";
import { ExtParts } from "./parts";
import { QuotaAccounting } from "./quotas/accounting";
import { PROJECTS, UNACCOUNTED_PROJECTS } from "./quotas/projects";
import { recountQuotas } from "./quotas/quota-checks";
import { reseal } from "./reseal";
import {
  CREATOR_HURD,
  INODE,
  INODE_FLAGS,
  ON_ERROR_CONTINUE,
  RESERVED_INODES,
  STATE,
  SUPERBLOCK,
  SUPERBLOCK_POSITION,
  USER_FLAGS,
} from "./structs";

const { fields } = SUPERBLOCK;

const STORAGE_FLAGS = INODE_FLAGS.index | INODE_FLAGS.extents | INODE_FLAGS.inline_data;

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
    const site = { field: "checksum", expected: superblockChecksum(bytes) };
    report({ code: "checksum-wrong", message: "the superblock does not match its checksum", site, remedy: "settings" });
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

/** An open ext2, ext3 or ext4 file system: its parts, with their checks and remedies. */
export class ExtFileSystem extends ExtParts implements FileSystem {
  readonly unsupported: NonNullable<FileSystem["unsupported"]>;
  readonly checking: Checking = this;
  readonly repairing: Repairing = this;
  readonly maintenance: Maintenance = this;
  readonly labelling: Labelling = this;
  readonly mountState: MountState = this;
  readonly hasInodeChecksums = this.context.features.has("metadata_csum");
  readonly quotas: Quotas | undefined = this.context.features.has("quota") ? new QuotaAccounting(this) : undefined;
  readonly projects: Projects | undefined = this.context.features.has("project")
    ? this.quotas
      ? PROJECTS
      : UNACCOUNTED_PROJECTS
    : undefined;
  /** The features of this image that change only the inodes which use them, each with its flag. */
  private readonly flagged = [...FLAGGED_FEATURES].filter(([feature]) => this.context.features.has(feature));
  private readonly ruleContext: RuleContext;

  constructor(basics: Basics, groups: Groups) {
    super(basics, groups);
    const { geometry } = basics;
    this.ruleContext = {
      ...this.context,
      attributes: this.attributes,
      contents: this.contents,
      featuresInUse: this.featuresInUse,
    };
    const { checking, writing } = obstaclesIn(withFeatures(geometry.stored, strayFeatures(geometry), () => false));
    const { featuresInUse, flagged } = this;
    const external = hasExternalJournal(this) ? ["an external journal"] : [];
    const { usr_quota_inum, grp_quota_inum } = geometry.stored;
    const hasVisibleQuotas = this.quotas && Math.max(usr_quota_inum, grp_quota_inum) >= geometry.firstInode;
    const visible = hasVisibleQuotas ? ["quota files that are ordinary inodes"] : [];
    this.unsupported = {
      checking: unhandled([...checking, ...external], "check"),
      // A feature that no inode turns out to use is no obstacle.
      get repairing() {
        const inUse = flagged.flatMap(([feature]) => (featuresInUse.has(feature) ? [feature] : []));
        return unhandled([...writing, ...inUse, ...external], "repair");
      },
      writing: unhandled([...writing, ...external, ...visible], "write to"),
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

  protectingFeature(inode: Inode): string | undefined {
    if (this.flagged.length === 0) return undefined;
    const [feature] = this.flagged.find(([, flag]) => hasFlag(inode.raw, flag)) ?? [];
    if (feature || !this.valueInodes) return feature;
    return this.attributes.stored(inode).some(({ valueInode }) => valueInode) ? "ea_inode" : undefined;
  }

  fastPath(): FastPath | undefined {
    return sifterFor(this);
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

  repair(remedy: "settings" | "structures"): string[] {
    const { superblock, features, geometry } = this.context;
    if (features.has("metadata_csum") && geometry.stored.checksum !== superblockChecksum(superblock.view())) {
      const changes = resetUnconfirmedSettings(superblock.edit());
      return [...changes, "give the superblock a new checksum, as it has no valid backup"];
    }
    const mendsIn = (faults: readonly OwnFault[]): (() => string)[] =>
      faults.flatMap(({ problem, mend }) => (problem.remedy === remedy && mend) || []);
    const ofDescriptors = mendsIn(descriptorFaults(this));
    if (ofDescriptors.length > 0) return ofDescriptors.map((mend) => mend());
    this.inodes.scan((inode) => this.checkInode(inode));
    const [mend] = [...(remedy === "structures" ? reservedInodeMends(this) : []), ...mendsIn(ownFaults(this))];
    return mend ? [mend()] : [];
  }

  /** The content confirms the flags that say how it is stored, and a feature confirms its own flag. */
  resetOwnFields(inode: Inode): string[] {
    const { flags } = INODE.fields;
    const { number, raw } = inode;
    const confirmed = this.flagged.reduce((all, [, flag]) => all | INODE_FLAGS[flag], STORAGE_FLAGS);
    const old = flags.hex(raw);
    flags.set(raw, flags.get(raw) & confirmed);
    if (flags.hex(raw) === old) return [];
    // The flag huge_file changes the unit of the block count.
    inode.blocks = this.inodes.codec.decode(number, raw).blocks;
    this.checkInode(inode);
    return [`the flags from ${old} to ${flags.hex(raw)}`];
  }

  isLeftoverMetadata(block: number): boolean {
    return isResizeList(this.context, block);
  }

  mayHaveStoppedCounting({ raw }: Inode): boolean {
    return hasFlag(raw, "index");
  }

  audit(usage: CheckedUsage, now: Time): void {
    audit(this, usage, now);
  }

  recount(usage: CheckedUsage): void {
    const { inodes, context } = this;
    const attributes = new ExtAttributes(context, undefined);
    this.groups.recount(usage);
    inodes.scan((inode) => attributes.check(inode));
    for (const [block, references] of attributes.miscounted()) attributes.setReferences(block, references);
    for (const number of inodes.badFreeSlots) inodes.clear(number);
    recountQuotas(this);
  }

  identity(): Identity {
    return identityIn(this.context.superblock.view());
  }

  setIdentity({ label, uuid }: Partial<Identity>): void {
    const { superblock, disk, geometry, features } = this.context;
    if (uuid !== undefined && features.has("stable_inodes"))
      throw refusal("EPERM", "the UUID of an image with stable_inodes is part of its keys, and must stay");
    if (uuid !== undefined && !features.has("metadata_csum_seed")) this.requireNoValueInodes(uuid);
    if (label !== undefined) setName(superblock.edit(), "volume_name", label);
    if (uuid !== undefined) fields.uuid.slice(superblock.edit()).set(parseUuid(uuid));
    this.flush();
    if (uuid !== undefined && !features.has("metadata_csum_seed")) {
      const basics = readBasics(disk, ignoreDamage);
      reseal(this, new ExtParts(basics, new Groups(basics)));
    }
    writeBackups(disk, geometry);
  }

  obsoleteBlocks(): Span[] {
    if (!this.context.features.has("has_journal")) return [];
    return this.content(this.inodes.readSlot(RESERVED_INODES.journal)).runs(1, this.blockCount);
  }

  emptyStructuresFrom(block: number): Change[] {
    const { descriptors, blockBitmaps, inodeBitmaps, numbers } = this.groups;
    return numbers.flatMap((group) =>
      [blockBitmaps, inodeBitmaps].flatMap((bitmaps) => {
        const place = descriptors.get(group, bitmaps.names.place);
        if (place < block || bitmaps.isUninitialised(group)) return [];
        return { position: place * this.context.disk.blockSize, bytes: bitmaps.makeUp(group) };
      }),
    );
  }

  rebuildObstacle(): string | undefined {
    const { features, geometry } = this.context;
    const holds = (number: number): boolean => this.inodes.readSlot(number).blocks > 0;
    if (features.has("stable_inodes")) return "its feature stable_inodes forbids new inode numbers";
    if (geometry.stored.creator_os === CREATOR_HURD) return "the Hurd's translators would be lost";
    if (features.has("quota")) return "its quota files would be lost";
    const inUse = new Set<string | undefined>();
    if (this.flagged.length > 0) this.inodes.scan((inode) => inUse.add(this.protectingFeature(inode)));
    const [feature] = this.flagged.find(([name]) => inUse.has(name)) ?? [];
    if (feature) return `the inodes that use ${feature} cannot be copied`;
    if (holds(RESERVED_INODES.bootLoader)) return "its boot loader's inode would be lost";
    return holds(RESERVED_INODES.badBlocks) ? "its list of bad blocks would be lost" : undefined;
  }

  inherit({ raw }: Inode, original: Inode): void {
    const { flags, crtime, crtime_extra, projid } = INODE.fields;
    flags.set(raw, flags.get(raw) | (flags.get(original.raw) & USER_FLAGS));
    const end = Math.min(fieldsEnd(raw), fieldsEnd(original.raw));
    for (const field of [crtime, crtime_extra, projid]) if (field.offset < end) field.set(raw, field.get(original.raw));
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

  /** The hash of a value in an inode of its own depends on the UUID, and so does that of each entry which names it. */
  private requireNoValueInodes(newUuid: string): void {
    const { context } = this;
    if (!this.valueInodes || fields.uuid.slice(context.superblock.view()).equals(parseUuid(newUuid))) return;
    this.inodes.scan(({ number, raw }) => {
      if (isValueInode(context, number, raw))
        throw unsupported(`inode ${number} uses ea_inode, and its hash depends on the UUID; use tune2fs -U for this`);
    });
  }
}

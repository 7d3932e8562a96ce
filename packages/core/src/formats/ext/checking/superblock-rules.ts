import { isZero } from "../../../base/buffers";
import { KIB } from "../../../base/quantities";
import type { Statement } from "../../../base/statement";
import type { Expected } from "../../../seam/site";
import { superblockProblems } from "../../../wording/findings/ext-superblock";
import { superblockRepairs } from "../../../wording/repairs/ext";
import { type OwnFault, setFeature, type Superblock } from "../context";
import { type Feature, featuresIn, withFeatures } from "../features";
import type { ExtGeometry } from "../groups/geometry";
import { openJournal } from "../journal/journal-inode";
import type { ExtParts } from "../parts";
import {
  EXTRA_BYTES,
  FIRST_ORDINARY_INODE,
  QUOTA_INODES,
  RESERVED_INODES,
  SMALL_INODE_BYTES,
  SUPERBLOCK,
  type SuperblockValues,
} from "../structs";

const NEEDED_FIELDS = { casefold: "encoding", mmp: "mmp_block" } as const;

/** Whether any field of the superblock refers to an internal journal, and that journal exists. */
function hasInternalJournal(fs: ExtParts): boolean {
  const { features, geometry } = fs.context;
  return (features.has("has_journal") || geometry.stored.journal_inum !== 0) && openJournal(fs).isRecognised;
}

export function hasExternalJournal({ context: { features, geometry, superblock } }: ExtParts): boolean {
  const hasUuid = !isZero(SUPERBLOCK.fields.journal_uuid.slice(superblock.view()));
  return (
    features.has("has_journal") && geometry.stored.journal_inum === 0 && (hasUuid || geometry.stored.journal_dev !== 0)
  );
}

/** Returns the features that are on although the field that they need is 0. */
export function featuresWithoutFields({ features, stored }: ExtGeometry): (keyof typeof NEEDED_FIELDS)[] {
  return (["casefold", "mmp"] as const).filter(
    (feature) => features.has(feature) && stored[NEEDED_FIELDS[feature]] === 0,
  );
}

/** Runs a repair, and describes it by comparing the superblock before and after. */
function describedRepair(superblock: Superblock, repair: () => void): Statement {
  const hasJournalUuid = (): boolean => !isZero(SUPERBLOCK.fields.journal_uuid.slice(superblock.view()));
  const [before, hadJournalUuid] = [superblock.read(), hasJournalUuid()];
  repair();
  const after = superblock.read();
  const [oldFeatures, newFeatures] = [featuresIn(before), featuresIn(after)];
  return superblockRepairs.changed({
    fields: (Object.keys(before) as (keyof SuperblockValues)[])
      .filter((name) => before[name] !== after[name] && !name.startsWith("feature_"))
      .map((name) => ({ name, from: before[name], to: after[name] })),
    turnedOn: [...newFeatures].filter((feature) => !oldFeatures.has(feature)),
    turnedOff: [...oldFeatures].filter((feature) => !newFeatures.has(feature)),
    clearedJournalUuid: hadJournalUuid && !hasJournalUuid(),
  });
}

function featureField(feature: Feature): string | undefined {
  const words = withFeatures({ feature_compat: 0, feature_incompat: 0, feature_ro_compat: 0 }, [feature], () => true);
  return Object.entries(words).find(([, bits]) => bits !== 0)?.[0];
}

/**
 * Finds the fields that do not affect the layout, but contradict each other or the inodes. All inodes must have been
 * checked.
 */
export function superblockFaults(fs: ExtParts): OwnFault[] {
  const { geometry, features, superblock } = fs.context;
  const { stored, inodeSize, blockCount } = geometry;
  const spare = inodeSize - SMALL_INODE_BYTES;
  const journalUuid = SUPERBLOCK.fields.journal_uuid;
  const namesOtherJournal = !isZero(journalUuid.slice(superblock.view())) || stored.journal_dev !== 0;
  const set = (values: Partial<SuperblockValues>) => (): void => superblock.write(values);
  const switchFeature = (feature: Feature, isOn: boolean) => (): void => setFeature(superblock, feature, isOn);
  const correctJournalFields = (): void => {
    const isKept = hasInternalJournal(fs) || (features.has("has_journal") && stored.journal_inum !== 0);
    superblock.write({ journal_inum: isKept ? RESERVED_INODES.journal : 0, journal_dev: 0 });
    journalUuid.slice(superblock.edit()).fill(0);
    setFeature(superblock, "has_journal", isKept);
  };
  const orphanFile = features.has("orphan_file") ? stored.orphan_file_inum : geometry.firstInode;
  const quotaFields = ["usr_quota_inum", "grp_quota_inum", "prj_quota_inum"] as const;
  const isImpossibleQuota = (name: (typeof quotaFields)[number]): boolean =>
    stored[name] > stored.inodes_count ||
    (stored[name] < geometry.firstInode && ![0, ...QUOTA_INODES].includes(stored[name]));
  const setQuota = quotaFields.find((name) => stored[name] !== 0);
  const impossibleQuota = quotaFields.find(isImpossibleQuota);
  const impossibleExtraSize = (["min_extra_isize", "want_extra_isize"] as const).find(
    (name) => stored[name] > spare || stored[name] % 4 !== 0,
  );
  const impossible = (name: keyof SuperblockValues): Statement =>
    superblockProblems.impossibleField(name, stored[name]);
  const rules: [
    isBroken: boolean,
    message: () => Statement,
    site: [field: string | undefined, expected: Expected],
    repair: () => void,
  ][] = [
    [
      stored.r_blocks_count > blockCount / 2 || (features.has("64bit") && stored.r_blocks_count_hi > 0),
      () =>
        superblockProblems.tooManyReserved(
          stored.r_blocks_count + (features.has("64bit") ? stored.r_blocks_count_hi * 2 ** 32 : 0),
          blockCount,
        ),
      ["r_blocks_count", { least: 0, most: Math.floor(blockCount / 2) }],
      set({ r_blocks_count: Math.floor(blockCount / 20), r_blocks_count_hi: 0 }),
    ],
    [
      stored.rev_level === 0 && features.size > 0,
      () => superblockProblems.featuresInRevisionZero(),
      ["rev_level", 1],
      set({ rev_level: 1, first_ino: FIRST_ORDINARY_INODE, inode_size: SMALL_INODE_BYTES }),
    ],
    ...[...fs.featuresInUse].map((feature): (typeof rules)[number] => [
      !features.has(feature),
      () => superblockProblems.lacksFeature(feature),
      [featureField(feature), feature],
      switchFeature(feature, true),
    ]),
    [
      features.has("64bit") && !features.has("extent"),
      () => superblockProblems.featureWithout("64bit", "extent"),
      ["feature_incompat", "extent"],
      switchFeature("extent", true),
    ],
    [
      features.has("metadata_csum") && features.has("uninit_bg"),
      () => superblockProblems.featuresConflict("metadata_csum", "uninit_bg"),
      ["feature_ro_compat", "no uninit_bg"],
      switchFeature("uninit_bg", false),
    ],
    [
      features.has("metadata_csum") && stored.checksum_type !== 1,
      () => superblockProblems.checksumType(stored.checksum_type),
      ["checksum_type", 1],
      set({ checksum_type: 1 }),
    ],
    [
      features.has("metadata_csum_seed") && !features.has("metadata_csum"),
      () => superblockProblems.featureWithout("metadata_csum_seed", "metadata_csum"),
      ["feature_incompat", "no metadata_csum_seed"],
      switchFeature("metadata_csum_seed", false),
    ],
    [
      stored.journal_inum !== (features.has("has_journal") ? RESERVED_INODES.journal : 0),
      () =>
        features.has("has_journal")
          ? superblockProblems.journalInode(stored.journal_inum, RESERVED_INODES.journal)
          : superblockProblems.fieldWithoutFeature("journal_inum", stored.journal_inum, "has_journal"),
      ["journal_inum", features.has("has_journal") ? RESERVED_INODES.journal : 0],
      correctJournalFields,
    ],
    [
      namesOtherJournal,
      () => superblockProblems.externalJournal(),
      [stored.journal_dev === 0 ? "journal_uuid" : "journal_dev", 0],
      correctJournalFields,
    ],
    [
      features.has("orphan_file") && !features.has("has_journal"),
      () => superblockProblems.featureWithout("orphan_file", "has_journal"),
      ["feature_compat", "no orphan_file"],
      () => fs.orphans.dropFile(),
    ],
    [
      orphanFile < geometry.firstInode || orphanFile > stored.inodes_count,
      () => superblockProblems.impossibleInode("orphan_file_inum", orphanFile),
      ["orphan_file_inum", { least: geometry.firstInode, most: stored.inodes_count }],
      () => fs.orphans.dropFile(),
    ],
    [
      spare > 0 && impossibleExtraSize !== undefined,
      () => impossible(impossibleExtraSize!),
      [stored.min_extra_isize === EXTRA_BYTES ? "want_extra_isize" : "min_extra_isize", EXTRA_BYTES],
      set({ min_extra_isize: EXTRA_BYTES, want_extra_isize: EXTRA_BYTES }),
    ],
    [
      !features.has("quota") && setQuota !== undefined,
      () => superblockProblems.fieldWithoutFeature(setQuota!, stored[setQuota!], "quota"),
      [setQuota, 0],
      set({ usr_quota_inum: 0, grp_quota_inum: 0, prj_quota_inum: 0 }),
    ],
    [
      features.has("quota") && impossibleQuota !== undefined,
      () => superblockProblems.impossibleInode(impossibleQuota!, stored[impossibleQuota!]),
      [impossibleQuota, "a quota inode, or 0"],
      set(Object.fromEntries(quotaFields.filter(isImpossibleQuota).map((name) => [name, 0]))),
    ],
    [
      !features.has("orphan_file") && stored.orphan_file_inum !== 0,
      () => superblockProblems.fieldWithoutFeature("orphan_file_inum", stored.orphan_file_inum, "orphan_file"),
      ["orphan_file_inum", 0],
      set({ orphan_file_inum: 0 }),
    ],
    ...featuresWithoutFields(geometry).map((feature): (typeof rules)[number] => [
      true,
      () => superblockProblems.featureWithoutField(feature, NEEDED_FIELDS[feature]),
      [featureField(feature), `no ${feature}`],
      switchFeature(feature, false),
    ]),
    [
      stored.desc_size > KIB,
      () => impossible("desc_size"),
      ["desc_size", { least: 0, most: KIB }],
      set({ desc_size: 0 }),
    ],
    [
      stored.log_groups_per_flex > 31,
      () => impossible("log_groups_per_flex"),
      ["log_groups_per_flex", { least: 0, most: 31 }],
      set({ log_groups_per_flex: 4 }),
    ],
    [
      stored.def_hash_version > 6,
      () => superblockProblems.unknownHash(stored.def_hash_version),
      ["def_hash_version", { least: 0, most: 6 }],
      set({ def_hash_version: 1 }),
    ],
  ];
  return rules
    .filter(([isBroken]) => isBroken)
    .map(([, message, [field, expected], repair]) => ({
      problem: {
        code: "superblock-invalid",
        message: message(),
        site: { field, expected },
        remedy: "settings",
      },
      repair: () => describedRepair(superblock, repair),
    }));
}

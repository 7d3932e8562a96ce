import { isZero } from "../../../base/buffers";
import { KIB } from "../../../base/quantities";
import type { Expected } from "../../../seam/site";
import { type OwnFault, setFeature } from "../context";
import { type Feature, withFeatures } from "../features";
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

/** Whether the superblock names an internal journal in any of its fields, and one is there. */
function hasLivingJournal(fs: ExtParts): boolean {
  const { features, geometry } = fs.context;
  return (features.has("has_journal") || geometry.stored.journal_inum !== 0) && openJournal(fs).isRecognised;
}

export function hasExternalJournal({ context: { features, geometry, superblock } }: ExtParts): boolean {
  const hasUuid = !isZero(SUPERBLOCK.fields.journal_uuid.slice(superblock.view()));
  return (
    features.has("has_journal") && geometry.stored.journal_inum === 0 && (hasUuid || geometry.stored.journal_dev !== 0)
  );
}

/** Features that cannot be on, as the field that each needs is empty. */
export function strayFeatures({ features, stored }: ExtGeometry): Feature[] {
  const needs = [
    ["casefold", stored.encoding],
    ["mmp", stored.mmp_block],
  ] as const;
  return needs.flatMap(([feature, field]) => (features.has(feature) && field === 0 ? [feature] : []));
}

function featureField(feature: Feature): string | undefined {
  const words = withFeatures({ feature_compat: 0, feature_incompat: 0, feature_ro_compat: 0 }, [feature], () => true);
  return Object.entries(words).find(([, bits]) => bits !== 0)?.[0];
}

/** The fields that leave the layout alone, but contradict each other or the inodes. All inodes must have been checked. */
export function superblockFaults(fs: ExtParts): OwnFault[] {
  const { geometry, features, superblock } = fs.context;
  const { stored, inodeSize, blockCount } = geometry;
  const spare = inodeSize - SMALL_INODE_BYTES;
  const journalUuid = SUPERBLOCK.fields.journal_uuid;
  const namesOtherJournal = !isZero(journalUuid.slice(superblock.view())) || stored.journal_dev !== 0;
  const set = (values: Partial<SuperblockValues>) => (): void => superblock.write(values);
  const turn = (feature: Feature, isOn: boolean) => (): void => setFeature(superblock, feature, isOn);
  const settleJournal = (): void => {
    const isKept = hasLivingJournal(fs) || (features.has("has_journal") && stored.journal_inum !== 0);
    superblock.write({ journal_inum: isKept ? RESERVED_INODES.journal : 0, journal_dev: 0 });
    journalUuid.slice(superblock.edit()).fill(0);
    setFeature(superblock, "has_journal", isKept);
  };
  const orphanFile = features.has("orphan_file") ? stored.orphan_file_inum : geometry.firstInode;
  const quotaFields = ["usr_quota_inum", "grp_quota_inum", "prj_quota_inum"] as const;
  const isImpossibleQuota = (name: (typeof quotaFields)[number]): boolean =>
    stored[name] > stored.inodes_count ||
    (stored[name] < geometry.firstInode && ![0, ...QUOTA_INODES].includes(stored[name]));
  const rules: [
    isBroken: boolean,
    fault: string,
    site: [field: string | undefined, expected: Expected],
    mend: () => void,
  ][] = [
    [
      stored.r_blocks_count > blockCount / 2 || (features.has("64bit") && stored.r_blocks_count_hi > 0),
      "reserves more than half of the blocks",
      ["r_blocks_count", { least: 0, most: Math.floor(blockCount / 2) }],
      set({ r_blocks_count: Math.floor(blockCount / 20), r_blocks_count_hi: 0 }),
    ],
    [
      stored.rev_level === 0 && features.size > 0,
      "has features, but is of revision 0",
      ["rev_level", 1],
      set({ rev_level: 1, first_ino: FIRST_ORDINARY_INODE, inode_size: SMALL_INODE_BYTES }),
    ],
    ...[...fs.featuresInUse].map((feature): (typeof rules)[number] => [
      !features.has(feature),
      `lacks the feature ${feature}, which inodes use`,
      [featureField(feature), feature],
      turn(feature, true),
    ]),
    [
      features.has("64bit") && !features.has("extent"),
      "has 64bit without extent",
      ["feature_incompat", "extent"],
      turn("extent", true),
    ],
    [
      features.has("metadata_csum") && features.has("uninit_bg"),
      "has both metadata_csum and uninit_bg",
      ["feature_ro_compat", "no uninit_bg"],
      turn("uninit_bg", false),
    ],
    [
      features.has("metadata_csum") && stored.checksum_type !== 1,
      "names an unknown kind of checksum",
      ["checksum_type", 1],
      set({ checksum_type: 1 }),
    ],
    [
      features.has("metadata_csum_seed") && !features.has("metadata_csum"),
      "has metadata_csum_seed without metadata_csum",
      ["feature_incompat", "no metadata_csum_seed"],
      turn("metadata_csum_seed", false),
    ],
    [
      stored.journal_inum !== (features.has("has_journal") ? RESERVED_INODES.journal : 0),
      "disagrees with itself on whether there is a journal",
      ["journal_inum", features.has("has_journal") ? RESERVED_INODES.journal : 0],
      settleJournal,
    ],
    [
      namesOtherJournal,
      "names an external journal, but has an internal one or none",
      [stored.journal_dev === 0 ? "journal_uuid" : "journal_dev", 0],
      settleJournal,
    ],
    [
      features.has("orphan_file") && !features.has("has_journal"),
      "has orphan_file without a journal",
      ["feature_compat", "no orphan_file"],
      () => fs.orphans.dropFile(),
    ],
    [
      orphanFile < geometry.firstInode || orphanFile > stored.inodes_count,
      "names an orphan file that cannot exist",
      ["orphan_file_inum", { least: geometry.firstInode, most: stored.inodes_count }],
      () => fs.orphans.dropFile(),
    ],
    [
      spare > 0 && [stored.min_extra_isize, stored.want_extra_isize].some((size) => size > spare || size % 4 !== 0),
      "asks for an impossible extra_isize",
      [stored.min_extra_isize === EXTRA_BYTES ? "want_extra_isize" : "min_extra_isize", EXTRA_BYTES],
      set({ min_extra_isize: EXTRA_BYTES, want_extra_isize: EXTRA_BYTES }),
    ],
    [
      !features.has("quota") && quotaFields.some((name) => stored[name] !== 0),
      "names quota files, but that feature is off",
      [quotaFields.find((name) => stored[name] !== 0), 0],
      set({ usr_quota_inum: 0, grp_quota_inum: 0, prj_quota_inum: 0 }),
    ],
    [
      features.has("quota") && quotaFields.some(isImpossibleQuota),
      "names a quota file that cannot exist",
      [quotaFields.find(isImpossibleQuota), "a quota inode, or 0"],
      set(Object.fromEntries(quotaFields.filter(isImpossibleQuota).map((name) => [name, 0]))),
    ],
    [
      !features.has("orphan_file") && stored.orphan_file_inum !== 0,
      "names an orphan file, but that feature is off",
      ["orphan_file_inum", 0],
      set({ orphan_file_inum: 0 }),
    ],
    ...strayFeatures(geometry).map((feature): (typeof rules)[number] => [
      true,
      `has ${feature} without the field that goes with it`,
      [featureField(feature), `no ${feature}`],
      turn(feature, false),
    ]),
    [
      stored.desc_size > KIB,
      "gives an impossible size for a descriptor",
      ["desc_size", { least: 0, most: KIB }],
      set({ desc_size: 0 }),
    ],
    [
      stored.log_groups_per_flex > 31,
      "gives an impossible size for a flex group",
      ["log_groups_per_flex", { least: 0, most: 31 }],
      set({ log_groups_per_flex: 4 }),
    ],
    [
      stored.def_hash_version > 6,
      "names an unknown hash for directories",
      ["def_hash_version", { least: 0, most: 6 }],
      set({ def_hash_version: 1 }),
    ],
  ];
  return rules
    .filter(([isBroken]) => isBroken)
    .map(([, fault, [field, expected], mend]) => ({
      problem: {
        code: "superblock-invalid",
        message: `the superblock ${fault}`,
        site: { field, expected },
        remedy: "settings",
      },
      mend() {
        mend();
        return `put right that the superblock ${fault}`;
      },
    }));
}

import { Disk } from "../../device/disk";
import type { Context } from "../../parts/context";
import { StoredStruct } from "../../parts/superblock/stored-struct";
import type { Problem, Report } from "../../seam/problem";
import type { Site } from "../../seam/site";
import { type Feature, type Features, featuresIn, withFeatures } from "./features";
import { ExtGeometry } from "./groups/geometry";
import { INODE, INODE_FLAGS, RESERVED_INODES, SUPERBLOCK } from "./structs";

export type Superblock = StoredStruct<typeof SUPERBLOCK.fields>;

/** What is known of an image once its superblock is read. */
export interface Basics {
  readonly disk: Disk;
  readonly report: Report;
  readonly superblock: Superblock;
  readonly geometry: ExtGeometry;
  readonly features: Features;
  /** Undefined without metadata_csum. */
  readonly seed: number | undefined;
}

export interface ExtContext extends Basics, Context {
  /** Directory blocks whose checksums are put off until the flush, as each may change many times. */
  readonly unsealed: Map<number, (bytes: Buffer) => void>;
  /** Whether a block is a superblock, descriptors, a bitmap or part of an inode table. */
  isFixed(block: number): boolean;
}

export function hasFlag(raw: Buffer, flag: keyof typeof INODE_FLAGS): boolean {
  return (INODE.fields.flags.get(raw) & INODE_FLAGS[flag]) !== 0;
}

export function setFlag(raw: Buffer, flag: keyof typeof INODE_FLAGS, isSet: boolean): void {
  const others = INODE.fields.flags.get(raw) & ~INODE_FLAGS[flag];
  INODE.fields.flags.set(raw, isSet ? others | INODE_FLAGS[flag] : others);
}

/** Some features are turned on by their first use. */
export function setFeature(superblock: Superblock, feature: Feature, isOn: boolean): void {
  const words = superblock.read();
  if (featuresIn(words).has(feature) !== isOn) superblock.write(withFeatures(words, [feature], () => isOn));
}

/** One of the format's own faults, with what puts it right. */
export interface OwnFault {
  readonly problem: Problem;
  /** Says what it did. */
  readonly mend?: () => string;
}

export const JOURNAL_SITE: Site = { inode: RESERVED_INODES.journal };
export const ORPHANS_SITE: Site = { field: "last_orphan", expected: 0 };

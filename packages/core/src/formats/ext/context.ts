import type { Statement } from "../../base/statement";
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
  /** The initial value of checksums, or undefined without metadata_csum. */
  readonly seed: number | undefined;
}

export interface ExtContext extends Basics, Context {
  /**
   * Directory blocks whose checksums are not yet written. A block may change many times, so its checksum is written
   * ("sealed") only at the flush.
   */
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

/** A fault in one of ext's own structures, together with its repair. */
export interface OwnFault {
  readonly problem: Problem;
  /** Performs the repair, and describes what it changed. */
  readonly repair?: () => Statement;
}

export const JOURNAL_SITE: Site = { inode: RESERVED_INODES.journal };
export const ORPHANS_SITE: Site = { field: "last_orphan", expected: 0 };

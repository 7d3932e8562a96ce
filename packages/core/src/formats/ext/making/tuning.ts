import type { Settings } from "../../../seam/format";

/**
 * The choices that only the mke2fs drop-in can make. If this object is present at all, counts are rounded as mke2fs
 * rounds them, and are never raised to fit the content.
 */
export interface Tuning {
  readonly inodes?: number;
  readonly revision?: number;
  readonly blocksPerGroup?: number;
  readonly groupsPerFlex?: number;
  /** What the kernel does when it finds an error: 1 to continue, 2 to remount read-only, or 3 to panic. */
  readonly onError?: number;
  readonly lastMounted?: string;
  readonly hashSeed?: string;
  readonly stride?: number;
  readonly stripeWidth?: number;
  /** The size, in blocks, to which the file system can grow while it is mounted. */
  readonly growsTo?: number;
  readonly zeroesTables?: boolean;
  /** The name of the hash for directory indexes. */
  readonly hashAlgorithm?: string;
  /** The default mount options. Each is a name, with "^" before it to turn it off. */
  readonly mountOptions?: readonly string[];
  /** Whether a check becomes due after a number of mounts or days. */
  readonly checksPeriodically?: boolean;
  /** The number of backup superblocks, where the features allow a choice. */
  readonly backups?: number;
  /** Whether case-insensitive directories reject names that are not valid UTF-8. */
  readonly hasStrictEncoding?: boolean;
}

/** The seam's settings, with the type that `tuning` has for ext. */
export interface ExtSettings extends Settings {
  readonly tuning?: Tuning;
}

import type { Settings } from "../../../seam/format";

/** What only mke2fs's command line chooses. With it, counts are rounded as that program's users expect, and never raised to fit. */
export interface Tuning {
  readonly inodes?: number;
  readonly revision?: number;
  readonly blocksPerGroup?: number;
  readonly groupsPerFlex?: number;
  /** 1 to go on, 2 to turn read-only, 3 to panic. */
  readonly onError?: number;
  readonly lastMounted?: string;
  readonly hashSeed?: string;
  readonly stride?: number;
  readonly stripeWidth?: number;
  /** The blocks that it may grow to while mounted. */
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

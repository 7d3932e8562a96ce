import { damage } from "../base/errors";
import type { Span } from "../base/run-set";

export type FindingCode =
  | "superblock-invalid"
  | "inode-invalid"
  | "inode-orphaned"
  | "inode-leaked"
  | "inode-unmarked"
  | "block-leaked"
  | "block-double-allocated"
  | "block-unmarked"
  | "block-out-of-range"
  | "block-outside-pool"
  | "entry-dangling"
  | "entry-duplicate"
  | "entry-invalid"
  | "name-invalid"
  | "link-count-wrong"
  | "directory-linked-twice"
  | "size-mismatch"
  | "count-wrong"
  | "checksum-wrong"
  | "extent-invalid"
  | "attributes-invalid"
  | "journal-invalid"
  | "journal-pending"
  | "orphan-list"
  | "errors-recorded"
  | "check-due";

/** The structure that repair would rebuild from what can be read of it. */
export type Remedy =
  | "superblock"
  | "inode"
  | "mapping"
  | "size"
  | "allocation"
  | "root"
  | "directory"
  | "reconnect"
  | "links"
  | "mark-checked";

/** Something wrong, in a format's terms. The checker adds paths and makes it a finding. */
export interface Problem {
  readonly code: FindingCode;
  /** With `inode` set, this goes on from that inode's name: "has type 7". */
  readonly message: string;
  readonly inode?: number;
  readonly blocks?: readonly Span[];
  /** Absent where no remedy is safe. */
  readonly remedy?: Remedy;
  /** Worth telling, but nothing is wrong enough to stop for. */
  readonly warning?: boolean;
}

/** Where decoders send problems. If it returns, the decoder goes on with what it can trust. */
export type Report = (problem: Problem) => void;

export function describeProblem(problem: Problem): string {
  return problem.inode === undefined ? problem.message : `inode ${problem.inode} ${problem.message}`;
}

/** For ordinary work, which stops at the first sign of damage. */
export const stopAtDamage: Report = (problem) => {
  if (!problem.warning) throw damage(describeProblem(problem));
};

export const ignoreDamage: Report = () => {};

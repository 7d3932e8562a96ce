import type { WrongByte } from "../base/checksums";
import { damage } from "../base/errors";
import type { Span } from "../base/run-set";
import { type Statement, textOf } from "../base/statement";
import type { Decision } from "../base/weigh";
import type { Site } from "./site";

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
  | "check-due"
  | "not-verified"
  | "file-missing"
  | "file-extra"
  | "file-differs";

/**
 * What repair must look at. "settings" and "structures" are the format's own to mend, the former without taking blocks.
 * "allocation" is whatever follows from the rest: bitmaps, counters and derived fields.
 */
export type Remedy =
  | "settings"
  | "structures"
  | "inode"
  | "mapping"
  | "size"
  | "attributes"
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
  readonly message: Statement | string;
  readonly inode?: number;
  readonly blocks?: readonly Span[];
  readonly site?: Site | undefined;
  /** Absent where no remedy is safe. */
  readonly remedy?: Remedy;
  /** Worth telling, but nothing is wrong enough to stop for. */
  readonly warning?: boolean;
  /** Other witnesses have put it right in memory, so reading goes on. Writing needs a repair first. */
  readonly isCorrectedInMemory?: boolean;
  /** It is only a wrong total of usage, which no work depends on and which any change corrects. */
  readonly isStaleUsage?: boolean;
  /** The file or partition ends before the file system does. */
  readonly isMissingEnd?: boolean;
  /** Verified metadata conflicts with the rest of the image. Repair changes nothing until the user chooses between them. */
  readonly needsDecision?: boolean;
  /** Half of a failed checksum's bits still match, which shows that only the checksum itself is damaged. */
  readonly contentVerifies?: boolean;
  /** The failed checksum is that of a bitmap. */
  readonly isBitmapChecksum?: boolean;
  /** How the correct value was chosen, if evidence was weighed. */
  readonly decision?: Decision | undefined;
  /** What a failed checksum points at: a byte of `block`, or without one, of the slot of `inode`. */
  readonly wrongByte?: (WrongByte & { readonly block?: number }) | undefined;
}

/** Where decoders send problems. If it returns, the decoder goes on with what it can trust. */
export type Report = (problem: Problem) => void;

export function describeProblem(problem: Problem): string {
  return problem.inode === undefined ? textOf(problem.message) : `inode ${problem.inode} ${textOf(problem.message)}`;
}

/** For ordinary work, which stops at the first sign of damage. */
export const stopAtDamage: Report = (problem) => {
  if (!problem.warning && !problem.isCorrectedInMemory) throw damage(describeProblem(problem));
};

export const ignoreDamage: Report = () => {};

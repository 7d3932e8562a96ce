import { DamageError } from "../base/errors";
import type { Statement } from "../base/statement";
import { Struct } from "../base/struct";

/** What a field should contain: one value, a range that includes both `least` and `most`, or a description in words. */
export type Expected = number | bigint | string | { readonly least: number; readonly most: number };

/**
 * Where the wrong bytes of a problem are. Without a `position`, they are in the problem's entry if it has one,
 * otherwise in its inode, and otherwise in the superblock.
 */
export interface Site {
  /** The layout of the structure that contains the wrong bytes. */
  readonly struct?: Struct;
  /**
   * The byte position of the structure. It is relative to the start of the file system, or to the inode's slot if
   * `isInInode` is set.
   */
  readonly position?: number;
  /** Whether the structure is stored inside the inode. */
  readonly isInInode?: boolean;
  /** What to call the structure in a finding. The default is the name of `struct`. */
  readonly label?: string;
  /** The inode that contains the wrong bytes, if it is not the problem's own inode. */
  readonly inode?: number;
  /** The directory entry that contains the wrong bytes. */
  readonly entry?: { readonly name: string; readonly inode: number };
  /** The wrong field, identified by its name, by its role, or by the offset of one of its bytes. */
  readonly field?: string | number;
  /** The wrong value. By default, it is read from the field. */
  readonly found?: number | string;
  readonly expected?: Expected;
}

/** Damage that stops the work, together with the location of the wrong bytes. */
class LocatedDamage extends DamageError {
  readonly #site: Site | undefined;

  constructor(site: Site | undefined, problem: string) {
    super(problem);
    this.#site = site;
  }

  get site(): Site | undefined {
    return this.#site;
  }
}

export function damageAt(site: Site | undefined, problem: Statement): Error {
  return new LocatedDamage(site, problem.text);
}

export function siteOfError(error: Error): Site | undefined {
  return error instanceof LocatedDamage ? error.site : undefined;
}

/** Whether a value is one that `expected` allows. No value meets a description in words. */
export function meets(value: number, expected: Expected | undefined): boolean {
  return typeof expected === "object"
    ? value >= expected.least && value <= expected.most
    : typeof expected !== "string" && value === Number(expected);
}

/** The range of file sizes that need exactly this number of blocks. */
export function sizesOf(blocks: number, blockSize: number): Expected {
  return blocks === 0 ? 0 : { least: (blocks - 1) * blockSize + 1, most: blocks * blockSize };
}

/** The `expected` value of a pointer that refers to a block with another owner. */
export const OWN_BLOCK = "a block of its own";

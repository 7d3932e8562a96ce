import { DamageError } from "../base/errors";
import { type Statement, textOf } from "../base/statement";
import { Struct } from "../base/struct";

/** A value, the values from `least` to `most`, or words. */
export type Expected = number | bigint | string | { readonly least: number; readonly most: number };

/** Where a problem's wrong bytes lie. What it leaves out is its entry, or else its inode, or else the superblock. */
export interface Site {
  readonly struct?: Struct;
  /** Of the struct, from the file system's start; with `isInInode`, from the inode's slot. */
  readonly position?: number;
  readonly isInInode?: boolean;
  /** What to call the struct, if more than its name. */
  readonly label?: string;
  readonly inode?: number;
  readonly entry?: { readonly name: string; readonly inode: number };
  /** By name, by role, or by a byte of it. */
  readonly field?: string | number;
  /** Read from the image, unless it is given. */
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

export function damageAt(site: Site | undefined, problem: Statement | string): Error {
  return new LocatedDamage(site, textOf(problem));
}

export function siteOfError(error: Error): Site | undefined {
  return error instanceof LocatedDamage ? error.site : undefined;
}

export function meets(value: number, expected: Expected | undefined): boolean {
  return typeof expected === "object"
    ? value >= expected.least && value <= expected.most
    : typeof expected !== "string" && value === Number(expected);
}

/** The sizes that need just so many blocks. */
export function sizesOf(blocks: number, blockSize: number): Expected {
  return blocks === 0 ? 0 : { least: (blocks - 1) * blockSize + 1, most: blocks * blockSize };
}

export const OWN_BLOCK = "a block of its own";

// The faults of a superblock whose format comes from a description.
import { counted, listed } from "../../base/quantities";
import { statements } from "../../base/statement";

/** Each of these continues "the superblock". */
export const geometryProblems = statements("described-geometry", {
  formulaFails: (problem: string) => `has values for which ${problem}`,
  badZoneSize: (blocks: number) => `gives a zone size of ${blocks} blocks, which is not a usable power of two`,
  tooManyBlocks: (blocks: number, reach: number) => `counts ${blocks} blocks, but pointers reach only ${reach}`,
  tooManyInodes: (inodes: number) => `counts ${inodes} inodes, which is more than a directory entry can refer to`,
  rootOutsideTable: (root: number, inodes: number) =>
    `gives the root as inode ${root}, which is outside its table of ${inodes} inodes`,
  emptyRegion: (name: string, start: number, count: number) =>
    `leaves ${count} blocks for the ${name}, from block ${start}`,
  regionsOverlap: (name: string, start: number, previous: string, previousLast: number) =>
    `starts the ${name} at block ${start}, inside the ${previous}, which ends at block ${previousLast}`,
  regionPastEnd: (name: string, last: number, blocks: number) =>
    `ends the ${name} at block ${last}, but counts only ${blocks} blocks`,
  regionTooSmall: (name: string, blocks: number, items: number, noun: "blocks" | "inodes") =>
    `gives the ${name} ${counted(blocks, "block")}, too few for ${items} ${noun}`,
  regionStartsLate: (name: string, first: number, noun: "blocks" | "inodes") =>
    `starts the ${name} at number ${first}, so some ${noun} are not covered`,
});

type FieldValue = readonly [name: string, value: number];

function fieldValues(fields: readonly FieldValue[]): string {
  const values = fields.map(([name, value]) => `${name} is ${value}`);
  return `the superblock's ${listed(values, "and")}`;
}

export const ruleProblems = statements("described-rule", {
  required: (fields: readonly FieldValue[], rule: string) => `${fieldValues(fields)}, but the format requires ${rule}`,
  usual: (fields: readonly FieldValue[], rule: string) => `${fieldValues(fields)}, but usually ${rule}`,
});

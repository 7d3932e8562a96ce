// Findings about the superblock and the log, for the parts that several formats share.
import { counted, listed } from "../../base/quantities";
import { type Statement, statements } from "../../base/statement";

/** A field of the superblock, with its stored value and the value that it should have. */
export interface FieldChange<Value = number> {
  readonly name: string;
  readonly stored: Value;
  readonly proposed: Value;
}

/** Describes each change, and joins the descriptions with commas and "and". */
export function eachChange(changes: readonly FieldChange[], describe: (change: FieldChange) => string): string {
  return listed(changes.map(describe), "and");
}

export const superblockProblems = statements("superblock", {
  invalidGeometry: (problem: Statement) => `the superblock ${problem.text}`,
  wrongField: (struct: string, field: string, stored: number, expected: number) =>
    `the ${struct}'s ${field} is ${stored}, but should be ${expected}`,
  wrongFields: (changes: readonly FieldChange[]) =>
    `the superblock's ${eachChange(changes, ({ name, stored, proposed }) => `${name} is ${stored}, but should be ${proposed}`)}`,
  /** The values of `field` are in hexadecimal. It is undefined if the byte is not part of an integer field. */
  wrongByte: (offset: number, field: FieldChange<string> | undefined) =>
    `the superblock does not match its checksum, and the checksum shows that byte ${offset} has changed${
      field ? `: ${field.name} is ${field.stored}, but should be ${field.proposed}` : ""
    }`,
  conflictsWithImage: (changes: readonly FieldChange[], advice: Statement | undefined) =>
    `the superblock has a valid checksum, but the rest of the image implies that ${eachChange(
      changes,
      ({ name, stored, proposed }) => `${name} is ${proposed}, not ${stored}`,
    )}${advice ? `; ${advice.text}` : ""}`,
});

/** Each of these is passed to `requireGeometry`, and continues "the superblock". */
export const geometryProblems = statements("geometry", {
  blockSize: (blockSize: number, allowed: readonly number[]) =>
    `has a block size of ${blockSize}, but it must be ${listed(allowed, "or")}`,
  emptyRegion: (region: string, start: number, count: number) =>
    `leaves no room for the ${region}, which would have ${count} blocks starting at block ${start}`,
  overlappingRegion: (region: string, start: number, previousLast: number) =>
    `places the ${region} at block ${start}, but the previous region extends to block ${previousLast}`,
  regionPastEnd: (region: string, last: number, blockCount: number) =>
    `places the end of the ${region} at block ${last}, but the file system has only ${counted(blockCount, "block")}`,
});

export const logProblems = statements("log", {
  tooManyBlocks: (count: number, capacity: number) =>
    `the log was not replayed, because its header lists ${counted(count, "block")} and the log has room for only ${capacity}`,
  forbiddenBlock: (block: number) =>
    `the log was not replayed, because its header lists block ${block}, which the log is not allowed to write`,
  pending: (count: number) =>
    `the log contains ${counted(count, "committed block")}; this check replayed the log in memory, and the next write or boot will replay it in the image`,
});

import { copyOf } from "../../base/buffers";
import type { WrongByte } from "../../base/checksums";
import { listed } from "../../base/quantities";
import { type Fields, IntegerField, type Integers, type Struct } from "../../base/struct";
import { type Reading, weigh } from "../../base/weigh";
import type { BetterSuperblock } from "../../seam/format";
import { CLUES } from "../../wording/evidence";
import { superblockDecision } from "./superblock-decision";

/** A superblock with the byte that its checksum points at put right. `actual` is the checksum of what is stored. */
export function correctedSuperblock(
  struct: Struct,
  stored: Buffer,
  { offset, mask }: WrongByte,
  actual: number,
): BetterSuperblock {
  const bytes = copyOf(stored);
  bytes[offset]! ^= mask;
  const { name, field } = struct.fieldAt(offset) ?? {};
  const values =
    field instanceof IntegerField ? `: ${name} is ${field.hex(stored)}, but should be ${field.hex(bytes)}` : "";
  const message = `the superblock does not match its checksum, which shows that its byte ${offset} is wrong${values}`;
  // A driver may change any other field on purpose.
  const site =
    name === "magic"
      ? { field: name, expected: (field as IntegerField).get(bytes) }
      : { field: "checksum", expected: actual };
  const problem = {
    code: "checksum-wrong",
    message,
    site,
    wrongByte: { offset, mask },
    isCorrectedInMemory: true,
  } as const;
  return { bytes, step: { problem, action: `put byte ${offset} of the superblock right` } };
}

/**
 * Proposes the fields in `bytes` in place of the stored ones. Give `verified` if the stored superblock's checksum
 * verifies, with advice on how the user can overrule it, if there is a way.
 */
export function inferredSuperblock(
  struct: Struct,
  stored: Buffer,
  bytes: Buffer,
  verified?: { readonly advice?: string | undefined },
  readings?: readonly Reading<Buffer>[],
): BetterSuperblock {
  const [before, after]: Record<string, number>[] = [struct.read(stored), struct.read(bytes)];
  const names = Object.keys(before!).filter((name) => name !== "checksum" && before![name] !== after![name]);
  const forEachField = (describe: (name: string, old: number, proposed: number) => string): string =>
    listed(
      names.map((name) => describe(name, before![name]!, after![name]!)),
      "and",
    );
  const message = `the superblock's ${forEachField((name, old, proposed) => `${name} is ${old}, but should be ${proposed}`)}`;
  const action = `change the superblock's ${forEachField((name, old, proposed) => `${name} from ${old} to ${proposed}`)}`;
  const site = { field: names[0], expected: after![names[0] ?? ""] };
  const problem = { code: "superblock-invalid", message, site, isCorrectedInMemory: true } as const;
  const conflict = [
    `the superblock has a valid checksum, but the rest of the image implies ${forEachField((name, old, proposed) => `${name} ${proposed}, not ${old}`)}`,
    ...(verified?.advice ? [verified.advice] : []),
  ].join("; ");
  return {
    bytes,
    step: { problem: { ...problem, decision: readings && superblockDecision(struct, stored, readings) }, action },
    isInferred: true,
    ifStoredVerifies: verified && {
      bytes: stored,
      step: { problem: { ...problem, message: conflict, needsDecision: true }, action: "keep the superblock" },
    },
  };
}

/** For a superblock with no copies: holds it against versions of itself in which one field follows from the others. */
export function weighSuperblock<F extends Fields>(
  struct: Struct<F>,
  stored: Buffer,
  alternatives: readonly Partial<Integers<F>>[],
  witnesses: (values: Integers<F>) => Reading<Buffer>["evidence"],
  isVerified = false,
): BetterSuperblock | undefined {
  const isStorable = (value: unknown): boolean => Number.isInteger(value) && Number(value) >= 0;
  const possible = alternatives.filter((values) => Object.values(values).every(isStorable));
  const readings = possible.map((values) => {
    const bytes = copyOf(stored);
    struct.write(bytes, values);
    return { value: bytes, evidence: witnesses(struct.read(bytes)) };
  });
  const all = [
    { value: stored, evidence: [CLUES.valuesAreStored(true), ...witnesses(struct.read(stored))] },
    ...readings,
  ];
  const best = weigh(all)!;
  return best === stored ? undefined : inferredSuperblock(struct, stored, best, isVerified ? {} : undefined, all);
}

import { copyOf } from "../../base/buffers";
import type { WrongByte } from "../../base/checksums";
import type { Statement } from "../../base/statement";
import { type Fields, IntegerField, type Integers, type Struct } from "../../base/struct";
import { type Reading, weigh } from "../../base/weigh";
import type { BetterSuperblock } from "../../seam/format";
import { CLUES } from "../../wording/evidence";
import { superblockDecision } from "./superblock-decision";
import { superblockProblems } from "../../wording/findings/superblock";
import { recoveryActions } from "../../wording/repairs/recovery";

/**
 * Corrects the one byte of a superblock that its checksum shows to be wrong. `actual` is the checksum of the stored
 * bytes.
 */
export function correctedSuperblock(
  struct: Struct,
  stored: Buffer,
  { offset, mask }: WrongByte,
  actual: number,
): BetterSuperblock {
  const bytes = copyOf(stored);
  bytes[offset]! ^= mask;
  const { name, field } = struct.fieldAt(offset) ?? {};
  const change =
    field instanceof IntegerField ? { name: name!, stored: field.hex(stored), proposed: field.hex(bytes) } : undefined;
  const message = superblockProblems.wrongByte(offset, change);
  // A driver may have changed any field except the magic number on purpose, and only forgotten to update the checksum.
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
  return {
    bytes,
    step: { problem, action: recoveryActions.correctSuperblockByte(offset, stored[offset]!, bytes[offset]!) },
  };
}

/**
 * Proposes `bytes` as a replacement for the stored superblock. Pass `verified` if the stored superblock's checksum is
 * valid. Its `advice` tells the user how to replace the superblock anyway, if that is possible.
 */
export function inferredSuperblock(
  struct: Struct,
  stored: Buffer,
  bytes: Buffer,
  verified?: { readonly advice?: Statement | undefined },
  readings?: readonly Reading<Buffer>[],
): BetterSuperblock {
  const [before, after]: Record<string, number>[] = [struct.read(stored), struct.read(bytes)];
  const names = Object.keys(before!).filter((name) => name !== "checksum" && before![name] !== after![name]);
  const changes = names.map((name) => ({ name, stored: before![name]!, proposed: after![name]! }));
  const message = superblockProblems.wrongFields(changes);
  const action = recoveryActions.changeSuperblockFields(changes);
  const site = { field: names[0], expected: after![names[0] ?? ""] };
  const problem = { code: "superblock-invalid", message, site, isCorrectedInMemory: true } as const;
  const conflict = superblockProblems.conflictsWithImage(changes, verified?.advice);
  return {
    bytes,
    step: { problem: { ...problem, decision: readings && superblockDecision(struct, stored, readings) }, action },
    isInferred: true,
    ifStoredVerifies: verified && {
      bytes: stored,
      step: {
        problem: { ...problem, message: conflict, needsDecision: true },
        action: recoveryActions.keepSuperblock(),
      },
    },
  };
}

/**
 * Looks for a wrong field in a superblock that has no backups. Each alternative replaces one field with a value
 * computed from the others. It is proposed only if it has more evidence than the stored superblock, which starts with
 * one point.
 */
export function weighSuperblock<F extends Fields>(
  struct: Struct<F>,
  stored: Buffer,
  alternatives: readonly Partial<Integers<F>>[],
  evidenceFor: (values: Integers<F>) => Reading<Buffer>["evidence"],
  isVerified = false,
): BetterSuperblock | undefined {
  const isStorable = (value: unknown): boolean => Number.isInteger(value) && Number(value) >= 0;
  const possible = alternatives.filter((values) => Object.values(values).every(isStorable));
  const readings = possible.map((values) => {
    const bytes = copyOf(stored);
    struct.write(bytes, values);
    return { value: bytes, evidence: evidenceFor(struct.read(bytes)) };
  });
  const all = [
    { value: stored, evidence: [CLUES.valuesAreStored(true), ...evidenceFor(struct.read(stored))] },
    ...readings,
  ];
  const best = weigh(all)!;
  return best === stored ? undefined : inferredSuperblock(struct, stored, best, isVerified ? {} : undefined, all);
}

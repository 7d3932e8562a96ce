import { copyOf } from "../base/buffers";
import type { WrongByte } from "../base/checksums";
import { listed } from "../base/quantities";
import { type Fields, IntegerField, type Integers, type Struct } from "../base/struct";
import { type Reading, weigh } from "../base/weigh";
import type { BetterSuperblock } from "../seam/format";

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
  const problem = { code: "checksum-wrong", message, site, wrongByte: { offset, mask }, outvoted: true } as const;
  return { bytes, step: { problem, action: `put byte ${offset} of the superblock right` } };
}

/** A superblock whose fields give way to those in `bytes`. */
export function outvotedSuperblock(struct: Struct, stored: Buffer, bytes: Buffer): BetterSuperblock {
  const [before, after]: Record<string, number>[] = [struct.read(stored), struct.read(bytes)];
  const names = Object.keys(before!).filter((name) => name !== "checksum" && before![name] !== after![name]);
  const differences = names.map((name) => `${name} is ${before![name]}, but should be ${after![name]}`);
  const message = `the superblock's ${listed(differences, "and")}`;
  const action = `set the superblock's ${listed(names, "and")} from the other witnesses`;
  const site = { field: names[0], expected: after![names[0] ?? ""] };
  return { bytes, step: { problem: { code: "superblock-invalid", message, site, outvoted: true }, action } };
}

/** For a superblock with no copies: holds it against versions of itself in which one field follows from the others. */
export function weighSuperblock<F extends Fields>(
  struct: Struct<F>,
  stored: Buffer,
  alternatives: readonly Partial<Integers<F>>[],
  witnesses: (values: Integers<F>) => Reading<Buffer>["witnesses"],
): BetterSuperblock | undefined {
  const isStorable = (value: unknown): boolean => Number.isInteger(value) && Number(value) >= 0;
  const possible = alternatives.filter((values) => Object.values(values).every(isStorable));
  const readings = possible.map((values) => {
    const bytes = copyOf(stored);
    struct.write(bytes, values);
    return { value: bytes, witnesses: witnesses(struct.read(bytes)) };
  });
  const best = weigh([{ value: stored, witnesses: [true, ...witnesses(struct.read(stored))] }, ...readings]);
  return best === stored ? undefined : outvotedSuperblock(struct, stored, best);
}

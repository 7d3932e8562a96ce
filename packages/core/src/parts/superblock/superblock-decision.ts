import type { Struct } from "../../base/struct";
import { decide, type Decision, type Reading } from "../../base/weigh";
import { ANSWERS, QUESTIONS } from "../../wording/evidence";

/** Records the choice between versions of a superblock. Each version is described by how it differs from `stored`. */
export function superblockDecision(
  struct: Struct,
  stored: Buffer,
  readings: readonly Reading<Buffer>[],
): Decision | undefined {
  const before: Record<string, number> = struct.read(stored);
  const distinct = readings.filter(({ value }) => value === stored || !value.equals(stored));
  return decide(QUESTIONS.superblock(), distinct, (bytes) =>
    ANSWERS.superblock(
      Object.entries<number>(struct.read(bytes)).filter(
        ([name, value]) => name !== "checksum" && value !== before[name],
      ),
    ),
  ).decision;
}

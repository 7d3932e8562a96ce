// causes/: the mistakes that drivers make. Each is proposed from the faults, and kept only if a second check bears it out.
import { keyOf as keyOfStatement } from "../../base/statement";
import { catchingDamage } from "../../base/errors";
import { RunSet, single, type Span } from "../../base/run-set";
import type { FindingCode } from "../../seam/problem";
import type { Fault } from "../fault-log";
import type { CauseCode } from "../findings";
import { invertedBitmap, mirroredBitmap, shiftedBitmap } from "./bitmaps";
import { swappedBytes } from "./byte-order";
import { staleChecksums } from "./checksums";
import { unclearedEntries, unzeroedDirectoryBlocks } from "./entries";
import { Evidence, type Hypothesis, type Suspicion } from "./evidence";
import { staleSizes, unfreedPointerBlocks, unzeroedPointerBlocks } from "./mapping";

/** Every cause, in the order of trial. Those that pass stay supposed, so no finding is explained twice. */
export const CAUSES: Readonly<Record<CauseCode, { readonly meaning: string; readonly suspect: Suspicion }>> = {
  "byte-order": { meaning: "numbers were written with their bytes in the wrong order", suspect: swappedBytes },
  "bitmap-inverted": { meaning: "a bitmap has used and free the wrong way round", suspect: invertedBitmap },
  "bitmap-bit-order": { meaning: "a bitmap's bits are in reverse order within each byte", suspect: mirroredBitmap },
  "size-not-updated": { meaning: "a file or directory grew, but its size did not", suspect: staleSizes },
  "pointer-block-not-zeroed": { meaning: "a new pointer block kept its old bytes", suspect: unzeroedPointerBlocks },
  "directory-block-not-zeroed": {
    meaning: "a new directory block kept its old bytes",
    suspect: unzeroedDirectoryBlocks,
  },
  "bitmap-shifted": { meaning: "a bitmap's bits all lie the same distance from their places", suspect: shiftedBitmap },
  "entry-not-cleared": { meaning: "an inode was freed, but its entry stayed", suspect: unclearedEntries },
  "pointer-block-not-freed": {
    meaning: "data was freed, but not the block that pointed at it",
    suspect: unfreedPointerBlocks,
  },
  "checksums-not-kept": { meaning: "sound structures were changed without their checksums", suspect: staleChecksums },
};

export interface Diagnosis extends Pick<Hypothesis, "mistake" | "supposing" | "placeOf"> {
  readonly code: CauseCode;
  readonly echoes: ReadonlySet<Fault>;
}

/** A trial writes bare bytes, and so leaves these behind. */
const DERIVED: readonly FindingCode[] = ["count-wrong", "checksum-wrong"];

/** The blocks or inodes of a fault that stands for many, as the next check may group them in another way. */
function itemsOf({ code, blocks, others, inode, entry }: Fault): readonly Span[] | undefined {
  if (code === "inode-orphaned") return (others ?? [inode!]).map(single);
  if (inode !== undefined || entry) return undefined;
  return code.startsWith("block-") ? blocks : code.startsWith("inode-") ? others?.map(single) : undefined;
}

function keyOf({ code, inode, entry, message }: Fault): string {
  return `${code} ${inode === undefined ? keyOfStatement(message) : `${inode}/${entry?.name}`}`;
}

/** The faults of one check, to hold those of another against. */
class FaultSet {
  private readonly keys = new Set<string>();
  private readonly items = new Map<FindingCode, RunSet>();

  constructor(faults: readonly Fault[]) {
    for (const fault of faults) {
      const items = itemsOf(fault);
      if (!items) this.keys.add(keyOf(fault));
      if (!this.items.has(fault.code)) this.items.set(fault.code, new RunSet());
      for (const { start, count } of items ?? []) this.items.get(fault.code)!.add(start, count);
    }
  }

  hasAnyOf(fault: Fault): boolean {
    const set = this.items.get(fault.code);
    return itemsOf(fault)?.some(({ start, count }) => set?.overlaps(start, count)) ?? this.keys.has(keyOf(fault));
  }

  hasAllOf(fault: Fault): boolean {
    const set = this.items.get(fault.code);
    return itemsOf(fault)?.every((span) => set?.covers(span)) ?? this.keys.has(keyOf(fault));
  }
}

/** A hypothesis passes if faults go and none come. Gives the check under it. */
function test(
  evidence: Evidence,
  hypothesis: Hypothesis,
  open: ReadonlySet<Fault>,
): { after: Evidence; echoes: Set<Fault> } | undefined {
  const after = evidence.suppose(hypothesis.changes);
  if (!after?.survey) return undefined;
  const left = after.faults.filter((fault) => !hypothesis.excuses?.(fault));
  const [known, remaining] = [new FaultSet(evidence.faults), new FaultSet(left)];
  if (evidence.survey && left.some((fault) => !DERIVED.includes(fault.code) && !known.hasAllOf(fault)))
    return undefined;
  if (hypothesis.premises?.some((fault) => remaining.hasAnyOf(fault))) return undefined;
  const echoes = new Set([...open].filter((fault) => !remaining.hasAnyOf(fault)));
  return echoes.size > 0 ? { after, echoes } : undefined;
}

export function diagnose(first: Evidence): Diagnosis[] {
  const found: Diagnosis[] = [];
  const open = new Set(first.faults);
  let evidence = first;
  // One mistake can hide another that comes before it in the table.
  const table = Object.entries(CAUSES);
  for (const [turn, [code, { suspect }]] of [...table, ...table].entries()) {
    if (open.size === 0 || (turn === table.length && found.length === 0)) break;
    if (found.some((diagnosis) => diagnosis.code === code)) continue;
    catchingDamage(() => {
      for (const hypothesis of suspect(evidence)) {
        const outcome =
          hypothesis.changes.length > 0 || hypothesis.excuses ? test(evidence, hypothesis, open) : undefined;
        if (!outcome) continue;
        found.push({ ...hypothesis, code: code as CauseCode, echoes: outcome.echoes });
        for (const fault of outcome.echoes) open.delete(fault);
        evidence = outcome.after;
        return;
      }
    });
  }
  return found;
}

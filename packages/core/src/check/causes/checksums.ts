import { CAUSE_TEXTS } from "../../wording/causes";
import type { Fault } from "../fault-log";
import { BITMAP_FAULTS, type WrongBytes } from "../locate";
import { Evidence, type Hypothesis } from "./evidence";

function differsInOneByte({ found, expected }: WrongBytes): boolean {
  const difference = Number(found) ^ Number(expected);
  return [0, 8, 16, 24].some((shift) => (difference & ~(0xff << shift)) === 0);
}

/**
 * Proposes that a driver does not update checksums. One wrong byte is more likely an error of the storage medium. More
 * differences, in structures that pass every other check, are probably a driver's changes.
 */
export function* staleChecksums(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, subject } = evidence;
  const suspects = new Set(
    evidence.faults.flatMap(({ code, inode, others }) =>
      code === "checksum-wrong" || code === "count-wrong" ? [] : (inode ?? others ?? []),
    ),
  );
  const explainsDirectly = ({ code, inode }: Fault): boolean => code === "checksum-wrong" && !suspects.has(inode ?? -1);
  const stale = evidence.faults.filter(explainsDirectly);
  const isMediaError = (fault: Fault): boolean =>
    fault.wrongByte !== undefined || differsInOneByte(evidence.placeOf(fault));
  const hasWrongBits = evidence.faults.some(({ code }) => BITMAP_FAULTS[code]);
  const significant = stale.filter((fault) => !(hasWrongBits && fault.isBitmapChecksum));
  if (!survey || significant.length === 0 || (significant.length === 1 && isMediaError(significant[0]!))) return;
  yield {
    message: CAUSE_TEXTS.staleChecksums(subject.format.checksumFeature),
    // A superblock that fails its checksum is replaced when the image is opened, so the experiment corrects the
    // checksum.
    changes: stale.flatMap((fault) =>
      fault.isCorrectedInMemory ? evidence.setting(evidence.placeOf(fault), Number(fault.site?.expected)) : [],
    ),
    explainsDirectly,
  };
}

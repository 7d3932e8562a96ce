import type { Fault } from "../fault-log";
import { BITMAP_FAULTS, type WrongBytes } from "../locate";
import { Evidence, type Hypothesis } from "./evidence";

function differsInOneByte({ found, expected }: WrongBytes): boolean {
  const difference = Number(found) ^ Number(expected);
  return [0, 8, 16, 24].some((shift) => (difference & ~(0xff << shift)) === 0);
}

/** One wrong byte is a slip of the medium. More, in structures that pass every other check, are a driver's changes. */
export function* staleChecksums(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, subject } = evidence;
  const suspects = new Set(
    evidence.faults.flatMap(({ code, inode, others }) =>
      code === "checksum-wrong" || code === "count-wrong" ? [] : (inode ?? others ?? []),
    ),
  );
  const excuses = ({ code, inode }: Fault): boolean => code === "checksum-wrong" && !suspects.has(inode ?? -1);
  const stale = evidence.faults.filter(excuses);
  const isSlip = (fault: Fault): boolean => fault.wrongByte !== undefined || differsInOneByte(evidence.placeOf(fault));
  const isOfBitmap = (fault: Fault): boolean => evidence.placeOf(fault).field?.includes("bitmap") === true;
  const hasWrongBits = evidence.faults.some(({ code }) => BITMAP_FAULTS[code]);
  const telling = stale.filter((fault) => !(hasWrongBits && isOfBitmap(fault)));
  if (!survey || telling.length === 0 || (telling.length === 1 && isSlip(telling[0]!))) return;
  const { checksumFeature } = subject.format;
  const advice = checksumFeature ? ` (mkfs -O ^${checksumFeature} makes an image without them)` : "";
  yield {
    mistake: `structures that are otherwise sound were changed without their checksums${advice}`,
    supposing: "with new checksums",
    // A superblock that fails its checksum is not read as it stands, so it gets a right one.
    changes: stale.flatMap((fault) =>
      fault.isCorrectedInMemory ? evidence.setting(evidence.placeOf(fault), Number(fault.site?.expected)) : [],
    ),
    excuses,
  };
}

import { countOf } from "../../base/bitset";
import { clamp, listed, sum } from "../../base/quantities";
import { IntegerField, Struct } from "../../base/struct";
import { type Readable, readIfPresent } from "../../device/device";
import type { Change } from "../../device/store";
import { pointersOf } from "../../parts/mapping/claims";
import { meets } from "../../seam/site";
import { type Fault, MOST_LISTED } from "../fault-log";
import type { WrongBytes } from "../locate";
import { Evidence, type Hypothesis } from "./evidence";

/** Each round can show the next level of wrong numbers, and costs a check. Small images get more of them. */
const INODES_CHECKED_IN_ALL = 200_000;

const SURE_MARGIN = 4;

/** A number in the image. */
type Stored = Pick<WrongBytes, "offset"> & { readonly integer: IntegerField };

function swapped(bytes: Readable, { offset, integer }: Stored): Buffer {
  return Buffer.from((readIfPresent(bytes, offset, integer.size) ?? Buffer.alloc(integer.size)).toReversed());
}

function fieldsOf(struct: Struct, position: number): Stored[] {
  return struct.integers().map((integer) => ({ offset: position + integer.offset, integer }));
}

/** One wrong pointer brings along the others of its inode or block. */
function withSiblings(evidence: Evidence, number: number, place: WrongBytes): WrongBytes[] {
  const { survey, locator } = evidence;
  const inode = evidence.inode(number);
  const pointers =
    survey && inode
      ? pointersOf(survey.fs, inode).map(({ site, holder, start }) => ({ holder, start, at: locator.resolve(site) }))
      : [];
  const own = pointers.find(({ at }) => at.offset === place.offset);
  const isInDoubt = (start: number): boolean =>
    start >= survey!.fs.blockCount ||
    survey!.shared.has(start) ||
    survey!.fs.blocks.recorded?.find(false, start, start + 1) === start;
  return own
    ? pointers.filter(({ holder, start }) => holder === own.holder && isInDoubt(start)).map(({ at }) => at)
    : [place];
}

/** The numbers that a fault would not have been found in, had their bytes been the other way round. */
function suspectsIn(evidence: Evidence, fault: Fault): readonly (Stored | WrongBytes)[] {
  const { survey, locator, leaked } = evidence;
  const valueAt = ({ offset, integer }: WrongBytes): number | undefined =>
    integer && integer.size > 1
      ? integer.get(swapped(evidence.subject.bytes, { offset, integer }), -integer.offset)
      : undefined;
  const place = evidence.placeOf(fault);
  const { layout, expected } = place;
  const value = valueAt(place);
  const slot = fault.inode === undefined || fault.entry ? undefined : locator.resolve({ inode: fault.inode }).layout;
  const whole = survey ? slot : layout;
  if (whole && swappedMargin(evidence, whole) >= SURE_MARGIN && (survey || place.field !== "magic"))
    return fieldsOf(whole.struct, whole.position).filter(
      ({ integer }) => survey || integer !== whole.struct.fields["magic"],
    );
  if (fault.code === "block-unmarked" || fault.code === "block-double-allocated") {
    return (fault.others ?? []).slice(0, 8).flatMap((owner) => {
      const pointer = leaked.isEmpty ? undefined : locator.pointerTo(owner, fault.blocks![0]!);
      const at = pointer && locator.resolve(pointer.site);
      return at && leaked.has(valueAt(at) ?? -1) ? withSiblings(evidence, owner, at) : [];
    });
  }
  if (value === undefined || !layout || value === place.found) return [];
  if (fault.code === "block-out-of-range")
    return meets(value, expected) ? withSiblings(evidence, fault.inode!, place) : [];
  if (place.role === "inode")
    return survey?.typeOf(value) && (typeof expected !== "number" || value === expected) ? [place] : [];
  const isType = fault.code === "inode-invalid" && (place.role === "type" || place.role === "valid");
  const isKindOfStruct = isType || place.role === "magic";
  if (isKindOfStruct && (isType || meets(value, expected)))
    return swappedMargin(evidence, layout) > 0 ? fieldsOf(layout.struct, layout.position) : [place];
  return meets(value, expected) ? [place] : [];
}

/** Most numbers are small: by how many more of a struct's shrink when they are swapped than grow. */
function swappedMargin(
  { subject: { bytes } }: Evidence,
  { struct, position }: NonNullable<WrongBytes["layout"]>,
): number {
  const votes = fieldsOf(struct, position)
    .filter(({ integer }) => integer.display === "decimal")
    .map((stored) => {
      const other = swapped(bytes, stored);
      const [now, then] = [Buffer.from(other.toReversed()), other].map((each) =>
        stored.integer.get(each, -stored.integer.offset),
      );
      // Rubbish shrinks as often as it grows, but seldom so far.
      return then! * 16 < now! ? 1 : -Number(now !== then);
    });
  return sum(votes, (vote) => vote);
}

export function* swappedBytes(first: Evidence): Iterable<Hypothesis> {
  const changes = new Map<number, Change>();
  const named = new Set<string>();
  const premises = new Set<Fault>();
  const inodes = first.survey ? countOf(first.survey.usage.inodes, true, 0, first.survey.foundLinks.length) : 0;
  let evidence: Evidence | undefined = first;
  for (let rounds = clamp(INODES_CHECKED_IN_ALL / (inodes + 1), 3, 64); evidence && rounds > 0; rounds--) {
    const before = changes.size;
    for (const fault of evidence.faults.slice(0, MOST_LISTED)) {
      for (const { offset, integer } of suspectsIn(evidence, fault)) {
        if (!integer || changes.has(offset)) continue;
        changes.set(offset, { position: offset, bytes: swapped(first.subject.bytes, { offset, integer }) });
        if (evidence === first) premises.add(fault);
        const { struct, field } = evidence.placeOf(fault);
        named.add(
          fault.code.startsWith("block-")
            ? "block pointers"
            : `the ${struct.replace(/ \d+/g, "")}'s ${field ?? "fields"}`,
        );
      }
    }
    evidence = changes.size > before ? first.suppose([...changes.values()]) : undefined;
  }
  const which = listed([...named].slice(0, 4), "and");
  yield {
    mistake: `numbers have their bytes in the wrong order, as in ${which}`,
    supposing: "read that way",
    premises: [...premises].filter(({ code }) => code !== "block-unmarked"),
    changes: [...changes.values()],
  };
}

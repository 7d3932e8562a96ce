import { spansOf } from "../../base/bitset";
import { listed, roundUp, sum } from "../../base/quantities";
import { endOf, RunSet, single, type Span } from "../../base/run-set";
import { readBytes } from "../../device/device";
import type { Change } from "../../device/store";
import { ClaimWalker } from "../../parts/mapping/claims";
import type { Inode } from "../../seam/inode";
import { MOST_LISTED } from "../fault-log";
import { bitmapRegions } from "../locate";
import { Survey } from "../survey";
import { Evidence, type Hypothesis, type Suspicion } from "./evidence";

const SMALL_SHIFTS = [1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 7, -7, 8, -8];

/** One bitmap as it is, and as it should be, within those of its pieces that are wrong anywhere. */
class Bitmap {
  readonly leaked: RunSet;
  readonly unmarked: RunSet;
  readonly used: RunSet;
  /** What the formatter marked, before any driver ran. */
  readonly fixed: RunSet;
  /** The blocks of the files that have an unmarked one. */
  readonly written = new RunSet();
  readonly range: RunSet;
  private readonly pieces: (Span & { readonly position: number; readonly bitMask: number })[];

  constructor(
    private readonly survey: Survey,
    readonly of: "block" | "inode",
    owners: readonly Inode[],
  ) {
    const { fs, usage, disk, system } = survey;
    const [stored, truth, all] =
      of === "block"
        ? [fs.blocks.recorded!, usage.blocks, { start: 0, count: fs.blockCount }]
        : [fs.inodes.recorded!, usage.inodes, fs.inodes.numbers];
    const regions = bitmapRegions(survey, of);
    const first = regions[0]?.firstBit ?? 0;
    const reserved = { start: first, count: all.start - first };
    this.used = RunSet.of([reserved, ...spansOf(truth, true, Math.max(first, all.start), endOf(all))]);
    const marked = RunSet.of(spansOf(stored, true, first, endOf(all)));
    [this.leaked, this.unmarked] = [marked.without(this.used), this.used.without(marked)];
    this.pieces = regions
      .map(({ start, count, firstBit, bitMask = 0 }, index) => {
        const end = Math.min(firstBit + 8 * count * disk.blockSize, regions[index + 1]?.firstBit ?? endOf(all));
        return { start: firstBit, count: end - firstBit, position: start * disk.blockSize, bitMask };
      })
      .filter(({ start, count }) => this.leaked.overlaps(start, count) || this.unmarked.overlaps(start, count));
    this.range = RunSet.of(this.pieces);
    for (const { runs, mapping } of of === "block" ? owners.map((inode) => new ClaimWalker(fs).claimsOf(inode)) : [])
      for (const { start, count } of [...runs, ...mapping.map(({ block }) => single(block))])
        this.written.add(start, count);
    this.fixed = RunSet.of(of === "block" ? fs.regions() : [reserved, single(fs.root), ...[...system].map(single)]);
  }

  /** The items whose bits lie in the same bytes as these, counted from the byte's other end. */
  mirrored(items: RunSet): RunSet {
    const mirror = new RunSet();
    for (const piece of this.pieces) {
      for (const span of items.within(piece.start, piece.count)) {
        for (let item = span.start; item < endOf(span);) {
          const byte = item - ((item - piece.start) % 8);
          const whole = item === byte ? endOf(span) - item - ((endOf(span) - item) % 8) : 0;
          if (whole > 0) mirror.add(item, whole);
          else mirror.add(2 * byte + 7 - item, 1);
          item += whole || 1;
        }
      }
    }
    return mirror;
  }

  /**
   * Holds the bits that a mistake would give against those stored. It must foretell wrong bits of both kinds and hardly
   * any that are right, or else none amiss: in several runs, or with `isExact` all that are wrong.
   */
  correctionsIf(foretold: RunSet, isExact = false): Change[] {
    const [extra, lacking] = [
      common(foretold.without(this.used), this.range),
      common(this.used.without(foretold), this.range),
    ];
    const [freed, marked] = [common(extra, this.leaked), common(lacking, this.unmarked)];
    const explained = sizeOf(freed) + sizeOf(marked);
    const amiss = sizeOf(extra) + sizeOf(lacking) - explained;
    const isOfBothKinds = 2 * sizeOf(freed) > sizeOf(extra) && 2 * sizeOf(marked) > sizeOf(lacking);
    const wrong = sizeOf(this.leaked) + sizeOf(this.unmarked);
    const isTelling = isExact ? explained === wrong : freed.spans().length + marked.spans().length > 2;
    const fits = isOfBothKinds ? 16 * amiss <= explained : amiss === 0 && isTelling;
    return fits && 2 * explained >= wrong && explained > 1
      ? this.flipping(RunSet.of([...freed.spans(), ...marked.spans()]))
      : [];
  }

  flipping(items: RunSet): Change[] {
    return this.pieces.map(({ start, count, position, bitMask }) => {
      const bytes = readBytes(this.survey.disk, position, roundUp(count, 64) / 8);
      for (const span of items.within(start, count)) {
        for (let bit = span.start - start; bit < endOf(span) - start; bit++)
          bytes[(bit ^ bitMask) >>> 3]! ^= 1 << ((bit ^ bitMask) & 7);
      }
      return { position, bytes };
    });
  }
}

function sizeOf(set: RunSet): number {
  return sum(set.spans(), ({ count }) => count);
}

function common(a: RunSet, b: RunSet): RunSet {
  return a.without(a.without(b));
}

function joined(a: RunSet, b: RunSet): RunSet {
  return RunSet.of([...a.spans(), ...b.spans()].toSorted((x, y) => x.start - y.start));
}

function shifted(set: RunSet, distance: number): RunSet {
  return RunSet.of(set.spans().map(({ start, count }) => ({ start: start + distance, count })));
}

const known = new WeakMap<Evidence, Bitmap[]>();

function wrongBitmaps(evidence: Evidence): Bitmap[] {
  const { survey } = evidence;
  const isWrong = (of: "block" | "inode"): boolean =>
    evidence.ofCode(`${of}-leaked`, `${of}-unmarked`).length > 0 && survey?.fs[`${of}s`].recorded !== undefined;
  const owners = (): Inode[] =>
    [...new Set(evidence.ofCode("block-unmarked").flatMap(({ others }) => others ?? []))]
      .slice(0, MOST_LISTED)
      .flatMap((number) => evidence.inode(number) ?? []);
  if (!known.has(evidence))
    known.set(
      evidence,
      (["block", "inode"] as const).filter(isWrong).map((of) => new Bitmap(survey!, of, owners())),
    );
  return known.get(evidence)!;
}

/** Tries a mistake on each bitmap that is wrong. `explain` gives the corrections, and how it differs if it does. */
function* inEachBitmap(
  evidence: Evidence,
  explain: (bitmap: Bitmap) => { changes: Change[]; how: string }[],
): Iterable<Hypothesis> {
  const fitting = wrongBitmaps(evidence).flatMap((bitmap) => {
    const { changes, how } = explain(bitmap).find((each) => each.changes.length > 0) ?? {};
    return changes ? { changes, mistake: `the ${bitmap.of} bitmap's ${how}` } : [];
  });
  const mistake = listed(
    fitting.map((each) => each.mistake),
    "and",
  );
  yield { mistake, supposing: "read that way", changes: fitting.flatMap(({ changes }) => changes) };
}

/** A driver's mistake may be in all of a bitmap, spare what the formatter marked, or be only in the files that it wrote. */
function wholeOrOwn({ used, fixed, written }: Bitmap, mistaken: (items: RunSet) => RunSet): RunSet[] {
  const parts = [used, used.without(fixed), ...(sizeOf(written) > 1 ? [written] : [])];
  return parts.map((part) => joined(used.without(part), mistaken(part)));
}

export const invertedBitmap: Suspicion = (evidence) =>
  inEachBitmap(evidence, (bitmap) => [
    {
      changes: bitmap.correctionsIf(bitmap.range.without(bitmap.used)),
      how: "bits are inverted, with used and free the wrong way round",
    },
  ]);

export const mirroredBitmap: Suspicion = (evidence) =>
  inEachBitmap(evidence, (bitmap) =>
    wholeOrOwn(bitmap, (items) => bitmap.mirrored(items)).map((foretold) => ({
      changes: bitmap.correctionsIf(foretold),
      how: "bits are in reverse order",
    })),
  );

/** A short bitmap is also what a driver leaves that did not mark its last files, so those must not begin there. */
function beginsAFile({ survey, locator, faults }: Evidence, { unmarked }: Bitmap): boolean {
  const first = single(unmarked.nextPresent(0));
  const owners = faults.find(({ code }) => code === "block-unmarked")?.others ?? [];
  return (
    survey !== undefined &&
    owners.some(
      (owner) =>
        locator.pointerTo(owner, first)?.logical === 0 && locator.pointerTo(owner, first)?.start === first.start,
    )
  );
}

export const shiftedBitmap: Suspicion = (evidence) =>
  inEachBitmap(evidence, (bitmap) => {
    const { of, used, fixed } = bitmap;
    const how = (distance: number): string =>
      `bits are shifted by ${Math.abs(distance)}, as ${of} N has the bit of ${of} N ${distance > 0 ? "+" : "-"} ${Math.abs(distance)}`;
    const firstData = of === "block" ? fixed.nextAbsent(0) : 0;
    const isTelling =
      !used.without(fixed).isEmpty && (bitmap.unmarked.spans().length > 1 || !beginsAFile(evidence, bitmap));
    const tried = [...SMALL_SHIFTS, ...(firstData > 0 ? [-firstData, firstData] : [])].flatMap((distance) =>
      wholeOrOwn(bitmap, (items) => shifted(items, distance)).map((foretold) => ({
        changes: bitmap.correctionsIf(foretold, distance === -firstData && isTelling),
        how: how(distance) + (distance === -firstData ? ", counting from the first data block" : ""),
        reach: sizeOf(common(joined(foretold.without(used), used.without(foretold)), bitmap.range)),
      })),
    );
    return tried.toSorted((a, b) => b.reach - a.reach);
  });

/** Marks leaked blocks as free. */
export function freeing(evidence: Evidence, blocks: RunSet): Change[] {
  return blocks.isEmpty
    ? []
    : (wrongBitmaps(evidence)
        .find(({ of }) => of === "block")
        ?.flipping(blocks) ?? []);
}

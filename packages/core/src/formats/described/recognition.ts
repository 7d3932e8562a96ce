// Decides from the rest of an image whether a superblock belongs to a described format, and whether one of its fields
// is wrong.
import { copyOf } from "../../base/buffers";
import { catchingDamage } from "../../base/errors";
import { endOf, type Span } from "../../base/run-set";
import { BytesField, IntegerField } from "../../base/struct";
import { DOT, DOT_DOT } from "../../base/text";
import { type Readable, readIfPresent } from "../../device/device";
import { Disk } from "../../device/disk";
import { patched } from "../../device/patched";
import { plainStore } from "../../device/store";
import { weighSuperblock } from "../../parts/superblock/better-superblock";
import { disagreements } from "../../parts/superblock/disagreements";
import type { Root } from "../../parts/mapping/pointer-shape";
import type { BetterSuperblock, Format, Recognition } from "../../seam/format";
import { CLUES } from "../../wording/evidence";
import { largestValueOf } from "./c-struct";
import { bitmapIn, markedBlocks } from "./file-system";
import { DescribedGeometry, geometryIn } from "./geometry";
import { faultOf } from "./geometry-faults";
import { Shapes } from "./shapes";

function superblockIn(shapes: Shapes, device: Readable): Buffer | undefined {
  return readIfPresent(device, shapes.superblock.position, shapes.superblock.struct.size);
}

export function hasMagic({ superblock: { struct, magics } }: Shapes, bytes: Buffer): boolean {
  const field = struct.role("magic");
  return magics.every(
    (magic) =>
      field instanceof IntegerField &&
      field.bytesOf(magic).equals(bytes.subarray(field.offset, field.offset + field.size)),
  );
}

function geometryIfAny(shapes: Shapes, bytes: Buffer): DescribedGeometry | undefined {
  return catchingDamage(() => geometryIn(shapes, bytes));
}

function isConsistent(geometry: DescribedGeometry): boolean {
  return !faultOf(geometry) && geometry.broken(geometry.shapes.formulas.rules).length === 0;
}

function bytesAt(device: Readable, position: number | undefined, length: number): Buffer | undefined {
  return position === undefined ? undefined : readIfPresent(device, position, length);
}

/**
 * Whether the root's slot holds a directory, which begins with "." and ".." if the format stores them. It does not use
 * the superblock's counts.
 */
function hasRoot(device: Readable, geometry: DescribedGeometry): boolean {
  const { blockSize, shapes } = geometry;
  const { inode, directory, limits } = shapes.at(blockSize);
  const { size } = inode.struct;
  const position = geometry.ifPossible(() => {
    const slot = geometry.root - geometry.firstOf("inode_table");
    const table = geometry.has("inode_table") ? geometry.value("inode_table.start") : 0;
    return table * blockSize + geometry.slotPosition(slot);
  });
  const raw = bytesAt(device, position, size);
  if (!raw || inode.typeIn(raw) !== "directory") return false;
  const [{ field, base, depth }] = inode.pointers.roots as [Root];
  const name = directory.struct?.role("name");
  if (!limits.dotEntries || depth > 0 || !(name instanceof BytesField)) return true;
  const slots = bytesAt(
    device,
    geometry.ifPossible(() => field.get(raw, base) * geometry.zone * blockSize),
    2 * directory.struct!.size,
  );
  return slots !== undefined && name.text(slots) === DOT && name.text(slots, directory.struct!.size) === DOT_DOT;
}

/**
 * A magic number of four bytes or more is enough to recognise the format. With a shorter one or none, the image must
 * also have a valid geometry or a root directory. It need not have both, because an image with a bad root or a bad
 * superblock still has to be checked.
 */
export function recognise(shapes: Shapes, format: Format, device: Readable): Recognition | undefined {
  const bytes = superblockIn(shapes, device);
  if (!bytes || !hasMagic(shapes, bytes)) return undefined;
  const { onlyIf, likely, rules } = shapes.formulas;
  const geometry = geometryIfAny(shapes, bytes);
  if (onlyIf && geometry?.broken([onlyIf]).length !== 0) return undefined;
  const magicBytes = shapes.superblock.magics.length === 0 ? 0 : shapes.superblock.struct.role("magic")!.size;
  const fitsFile = (found: DescribedGeometry): boolean => found.blocks * found.zone * found.blockSize <= device.size;
  // A few small numbers can add up by chance, so without a magic number the bitmap must confirm them.
  const isValid =
    geometry !== undefined &&
    isConsistent(geometry) &&
    (magicBytes > 0 || (rules.length > 0 && fitsFile(geometry) && marksMetadataAsUsed(device, geometry)));
  const isRooted =
    geometry !== undefined &&
    hasRoot(device, geometry) &&
    (magicBytes > 0 || shapes.at(geometry.blockSize).limits.dotEntries);
  if (magicBytes < 4 && !isValid && !isRooted && !(magicBytes > 0 && betterSuperblock(shapes, device)))
    return undefined;
  return {
    // If a long magic number matches, a bad root counts only in `misfit`.
    doubts: magicBytes >= 4 ? 0 : 1 + Number(magicBytes === 0) + Number(!isValid) + Number(!isRooted),
    misfit() {
      const better = betterSuperblock(shapes, device);
      const best = better ? geometryIn(shapes, better.bytes) : geometry;
      if (!best || faultOf(best)) return Infinity;
      const bytesNow = patched(device, better ? [{ position: shapes.superblock.position, bytes: better.bytes }] : []);
      return (
        disagreements(format, bytesNow, best.blockSize * best.zone) +
        (likely && best.broken([likely]).length > 0 ? 0.5 : 0)
      );
    },
  };
}

/** Whether the block bitmap, at the location that this geometry gives, marks the format's own blocks as used. */
function marksMetadataAsUsed(device: Readable, geometry: DescribedGeometry): boolean {
  const disk = new Disk(plainStore(patched(device, []), "read"), geometry.blockSize);
  const bits = bitmapIn(disk, geometry, "block_bitmap");
  const isMarked = (span: Span): boolean => !bits || bits.find(false, span.start, endOf(span)) === endOf(span);
  return catchingDamage(() => markedBlocks(geometry).spans().every(isMarked)) === true;
}

/**
 * Lists the changes of a single field that might correct the superblock. Each value follows from the other fields or
 * from the file's length.
 */
function alternativesTo(shapes: Shapes, stored: Record<string, number>, device: Readable): Record<string, number>[] {
  const { rules, blocks, regions } = shapes.formulas;
  const sizeField = shapes.members.block_size?.name;
  const sizes = sizeField === undefined ? [] : shapes.blockSizes.map((size) => ({ [sizeField]: size }));
  const blockSize = sizeField === undefined ? shapes.defaultBlockSize : stored[sizeField]!;
  if (!shapes.blockSizes.includes(blockSize)) return sizes;
  const geometry = new DescribedGeometry(shapes, blockSize, stored);
  const fields = [
    ...new Set(
      [
        ...rules,
        blocks,
        shapes.formulas.root,
        shapes.formulas.inodes,
        shapes.formulas.zone,
        ...regions.flatMap(({ start, count }) => [start, count]),
      ].flatMap((each) => each?.names ?? []),
    ),
  ].filter((name) => name in stored);
  const length = geometry.ifPossible(() => Math.floor(device.size / blockSize / geometry.zone)) ?? 0;
  // Each gap is the difference between two values that are equal in a valid image. Formulas are nearly always linear in
  // each field, so the effect of adding 1 to a field is enough to solve for the value that closes the gap.
  const gaps = [
    (other: DescribedGeometry) => other.blocks - length,
    ...rules.flatMap(({ equates }) =>
      equates ? (other: DescribedGeometry) => other.value(equates.name) - other.of(equates.to) : [],
    ),
  ];
  const candidates = fields.flatMap((field) => {
    const next = new DescribedGeometry(shapes, blockSize, { ...stored, [field]: stored[field]! + 1 });
    const solved = gaps.map((gap) =>
      geometry.ifPossible(() => stored[field]! - gap(geometry) / (gap(next) - gap(geometry))),
    );
    const formula = shapes.formulas.mkfs.get(field);
    const asMade = geometry.ifPossible(() => (formula ? geometry.of(formula) : geometry.implied(field)));
    const usual =
      field === shapes.formulas.inodes?.bareName
        ? geometry.ifPossible(() => geometry.of(shapes.formulas.defaultInodes))
        : undefined;
    return [...new Set([...solved, asMade, usual])].flatMap((value): Record<string, number>[] =>
      value === undefined || value === stored[field] || value > largestValueOf(shapes.declared.members.get(field)!)
        ? []
        : [{ [field]: value }],
    );
  });
  return [...sizes, ...candidates];
}

/** Proposes another superblock only if the stored one is invalid and changing a single field makes it valid. */
export function betterSuperblock(shapes: Shapes, device: Readable): BetterSuperblock | undefined {
  const bytes = superblockIn(shapes, device);
  if (!bytes || !hasMagic(shapes, bytes)) return undefined;
  const { struct } = shapes.superblock;
  const { rules, usually } = shapes.formulas;
  const lengthIn = (geometry: DescribedGeometry): number =>
    Math.floor(device.size / geometry.blockSize / geometry.zone);
  const own = geometryIfAny(shapes, bytes);
  const isUsual = (geometry: DescribedGeometry): boolean => geometry.broken(usually).length === 0;
  if (own && isConsistent(own) && hasRoot(device, own) && (own.blocks === lengthIn(own) || isUsual(own)))
    return undefined;
  return weighSuperblock(struct, bytes, alternativesTo(shapes, struct.read(bytes), device), (values) => {
    const changed = copyOf(bytes);
    struct.write(changed, values);
    const geometry = geometryIfAny(shapes, changed);
    if (!geometry || faultOf(geometry) || geometry.broken(rules).length > 0) return [];
    const isStored = changed.equals(bytes);
    if (!isStored && !(hasRoot(device, geometry) && marksMetadataAsUsed(device, geometry))) return [];
    const follows = geometry.shapes.formulas.regions.map(
      ({ start }) =>
        !start?.bareName || geometry.ifPossible(() => geometry.implied(start.bareName!)) === geometry.of(start),
    );
    return [
      CLUES.layoutPossible(true, 2),
      CLUES.rootFound(hasRoot(device, geometry), 2),
      CLUES.fillsImage(geometry.blocks === lengthIn(geometry)),
      CLUES.usualValues(isUsual(geometry)),
      CLUES.regionsFollow(follows.every(Boolean), 0.25),
    ];
  });
}

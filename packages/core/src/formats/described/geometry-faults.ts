// Checks that the numbers of a superblock describe a file system that can be read.
import { isPowerOfTwo, KIB } from "../../base/quantities";
import { byStart, contains, endOf } from "../../base/run-set";
import type { Statement } from "../../base/statement";
import { geometryProblems } from "../../wording/findings/described";
import { type DescribedGeometry, regionName, ROUNDING } from "./geometry";
import { Mistake } from "./mistake";

export interface GeometryFault {
  readonly problem: Statement;
  /** The field of the superblock that is most likely to be wrong. */
  readonly field?: string | undefined;
  /** Whether a count is too large, so that a file system with more blocks would have the same fault. */
  readonly isTooLarge?: boolean;
}

/** The first reason why an image with this geometry could not be read. */
export function faultOf(geometry: DescribedGeometry): GeometryFault | undefined {
  try {
    return countFault(geometry) ?? orderFault(geometry) ?? roomFault(geometry);
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    return { problem: geometryProblems.formulaFails(error.problem) };
  }
}

function countFault(geometry: DescribedGeometry): GeometryFault | undefined {
  const { blocks, numbers, root, zone, shapes, blockSize } = geometry;
  const { inode, directory } = shapes.at(blockSize);
  const { formulas } = shapes;
  if (!isPowerOfTwo(zone, 1, (64 * KIB) / blockSize))
    return { problem: geometryProblems.badZoneSize(zone), field: geometry.fieldIn(formulas.zone) };
  if (blocks > inode.lastBlock + 1)
    return {
      problem: geometryProblems.tooManyBlocks(blocks, inode.lastBlock + 1),
      field: geometry.fieldIn(formulas.blocks),
      isTooLarge: true,
    };
  const field = geometry.fieldIn(formulas.inodes ?? geometry.shapeOf("inode_table")?.count);
  if (endOf(numbers) - 1 > Math.min(directory.lastInode, 2 ** 28))
    return { problem: geometryProblems.tooManyInodes(geometry.inodes), field, isTooLarge: true };
  if (numbers.start < geometry.firstOf("inode_table") || !contains(numbers, root))
    return {
      problem: geometryProblems.rootOutsideTable(root, geometry.inodes),
      field: geometry.fieldIn(formulas.root) ?? field,
    };
  return undefined;
}

function orderFault(geometry: DescribedGeometry): GeometryFault | undefined {
  const { zone, blocks } = geometry;
  const data = geometry.region("data")!;
  let before = { name: "superblock", end: geometry.head.count };
  const all = [...geometry.regions, { ...data, start: data.start * zone, count: data.count * zone }];
  for (const { shape, start, count } of all.toSorted(byStart)) {
    const name = shape.key === "data" ? "data region" : regionName(shape);
    const [startField, countField] = [
      geometry.fieldIn(shape.start),
      geometry.fieldIn(shape.count) ?? geometry.fieldIn(geometry.shapes.formulas.blocks),
    ];
    if (count < Number(shape.key === "data"))
      return { problem: geometryProblems.emptyRegion(name, start, count), field: countField };
    if (start < before.end)
      return {
        problem: geometryProblems.regionsOverlap(name, start, before.name, before.end - 1),
        field: startField,
      };
    if (start + count > blocks * zone)
      return {
        problem: geometryProblems.regionPastEnd(name, start + count - 1, blocks),
        field: countField,
      };
    before = { name, end: start + count };
  }
  return undefined;
}

function roomFault(geometry: DescribedGeometry): GeometryFault | undefined {
  const bits = 8 * geometry.blockSize;
  const needs = [
    ["block_bitmap", bits, geometry.blocks - geometry.firstOf("block_bitmap"), "blocks", geometry.value("data.start")],
    [
      "inode_bitmap",
      bits,
      endOf(geometry.numbers) - geometry.firstOf("inode_bitmap"),
      "inodes",
      geometry.numbers.start,
    ],
    ["inode_table", geometry.inodesPerBlock, geometry.inodes, "inodes", geometry.numbers.start],
  ] as const;
  for (const [key, perBlock, items, noun, firstUsed] of needs) {
    const region = geometry.region(key);
    if (!region) continue;
    const [name, field] = [regionName(region.shape), geometry.fieldIn(region.shape.count)];
    if (region.count * perBlock + ROUNDING < items)
      return {
        problem: geometryProblems.regionTooSmall(name, region.count, items, noun),
        field,
        isTooLarge: true,
      };
    if (geometry.firstOf(key) > firstUsed || geometry.firstOf(key) < 0)
      return {
        problem: geometryProblems.regionStartsLate(name, geometry.firstOf(key), noun),
        field: geometry.fieldIn(region.shape.first),
      };
  }
  return undefined;
}

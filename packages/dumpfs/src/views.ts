import { bitmapLines, inodeLines, inodeListLines, type Output, overviewLines, partitionLines } from "@inodekit/cli";
import type { Inspection, Overview } from "@inodekit/core";
import { printable } from "@inodekit/core/internal";
import { blockLines, byteLines } from "./block-view";
import { mapLines } from "./map-view";

function textOf(lines: readonly string[]): string {
  return lines.map((line) => `${printable(line)}\n`).join("");
}

/** Returns the text of each view in a result, ready to print. */
export function viewTexts(shown: Overview | Inspection, out: Output): string[] {
  if (shown.superblock) return [textOf(overviewLines(shown as Overview))];
  if (shown.partitionTable)
    return [
      textOf([
        `${shown.image}: a partitioned disk; use --partition to look inside one partition`,
        "",
        ...partitionLines(shown.partitionTable),
      ]),
    ];
  const { inodes, inode, bitmap, block, at, map } = shown as Inspection;
  const texts = [
    inodes && textOf(inodeListLines(inodes)),
    inode && textOf(inodeLines(inode)),
    bitmap &&
      textOf([...bitmapLines("Block bitmap", bitmap.blocks), "", ...bitmapLines("Inode bitmap", bitmap.inodes)]),
    block && textOf(blockLines(block)),
    at && textOf(byteLines(at)),
    map && `${mapLines(map, out.columns, out.isColoured).join("\n")}\n`,
  ];
  return texts.filter((text) => text !== undefined);
}

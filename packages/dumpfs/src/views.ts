import { bitmapLines, inodeLines, inodeListLines, Output, overviewLines } from "@inodekit/cli";
import {
  Inspector,
  listInodes,
  mapBlocks,
  valuesOf,
  viewBitmaps,
  viewBlock,
  viewByte,
  viewInode,
  Volume,
} from "@inodekit/core";
import { blockLines, byteLines } from "./block-view";
import { mapLines } from "./map-view";

/** One view of an image, in both of its forms. */
export interface View {
  readonly json: Record<string, unknown>;
  lines(): string[];
  /** The lines are escaped already, and may hold colours. */
  readonly isTrusted?: boolean;
}

export function overview(inspector: Inspector): View {
  const shown = inspector.overview();
  const json = {
    ...shown.summary,
    partitionTable: shown.layout,
    regions: shown.regions,
    superblock: valuesOf(shown.superblock),
  };
  return { json, lines: () => overviewLines(shown) };
}

export function inodeList(inspector: Inspector, volume: Volume): View {
  const inodes = listInodes(inspector, volume);
  return { json: { inodes }, lines: () => inodeListLines(inodes) };
}

export function oneInode(inspector: Inspector, volume: Volume, number: number): View {
  const view = viewInode(inspector, volume, number);
  const slots = view.slots.map((slot) => ({ ...slot, fields: valuesOf(slot.fields) }));
  return { json: { inode: { ...view, fields: valuesOf(view.fields), slots } }, lines: () => inodeLines(view) };
}

export function bitmaps(inspector: Inspector, volume: Volume): View {
  const bitmap = viewBitmaps(inspector, volume);
  return {
    json: { bitmap },
    lines: () => [...bitmapLines("Block bitmap", bitmap.blocks), "", ...bitmapLines("Inode bitmap", bitmap.inodes)],
  };
}

export function oneBlock(inspector: Inspector, volume: Volume, number: number): View {
  const block = viewBlock(inspector, volume, number);
  return { json: { block: { ...block, bytes: block.bytes.toString("hex") } }, lines: () => blockLines(block) };
}

export function oneByte(inspector: Inspector, volume: Volume, offset: number): View {
  const at = viewByte(inspector, volume, offset);
  return { json: { at }, lines: () => byteLines(at) };
}

export function blockMap(inspector: Inspector, volume: Volume, out: Output): View {
  const map = mapBlocks(inspector, volume);
  return { json: { map }, lines: () => mapLines(map, out.columns, out.isColoured), isTrusted: true };
}

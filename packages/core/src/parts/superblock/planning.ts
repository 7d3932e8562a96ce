import type { PlannedLayout, LayoutRequest } from "../../seam/format";

/**
 * The inode count to aim for. It is the user's choice, or else the format's usual count, raised if the content needs
 * more.
 */
export function inodesWanted(request: LayoutRequest, { usual, reserved }: { usual: number; reserved: number }): number {
  const needed = request.demand.files + request.demand.directories + reserved;
  return request.inodes ?? (request.isFitted ? needed : Math.max(needed, Math.ceil(usual)));
}

/** Returns `PlannedLayout.holds` for a format in which files and directories use the same inodes and blocks. */
export function holdsWithin(freeInodes: number, freeBlocks: number): PlannedLayout["holds"] {
  return (demand) => demand.files + demand.directories <= freeInodes && demand.blocks <= freeBlocks;
}

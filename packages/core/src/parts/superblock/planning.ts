import type { PlannedLayout, LayoutRequest } from "../../seam/format";

/** The inode count to aim for: the user's, or else the format's usual one raised to what the content needs. */
export function inodesWanted(request: LayoutRequest, { usual, reserved }: { usual: number; reserved: number }): number {
  const needed = request.demand.files + request.demand.directories + reserved;
  return request.inodes ?? (request.tight ? needed : Math.max(needed, Math.ceil(usual)));
}

/** For a format in which files and directories draw on the same inodes and blocks. */
export function holdsWithin(freeInodes: number, freeBlocks: number): PlannedLayout["holds"] {
  return (demand) => demand.files + demand.directories <= freeInodes && demand.blocks <= freeBlocks;
}

import { type Cell, modeText, shortSize } from "@inodekit/cli";
import {
  concerning,
  decode,
  type ImagePath,
  type Inode,
  isoTime,
  qualified,
  readSymlink,
  type Time,
  type Volume,
} from "@inodekit/core";

/** One thing to show. */
export interface Item {
  /** As it is printed. */
  readonly name: string;
  readonly path: ImagePath;
  readonly inode: Inode;
}

export interface Style {
  readonly long: boolean;
  readonly inodeNumbers: boolean;
  readonly humanSizes: boolean;
}

function targetOf(volume: Volume, { inode, path }: Item): string | undefined {
  if (inode.type !== "symlink") return undefined;
  return decode(concerning(qualified(volume, path), () => readSymlink(volume, inode)));
}

/** What a format does not store is left out. */
export function jsonOf(volume: Volume, item: Item): Record<string, unknown> {
  const { type, number, size, links, mode, uid, gid, atime, mtime, ctime, device } = item.inode;
  const { owners, times } = volume.limits;
  return {
    path: decode(item.path),
    type,
    inode: number,
    size,
    links,
    ...(owners && { mode, uid, gid }),
    ...(times && { atime: isoTime(atime), mtime: isoTime(mtime), ctime: isoTime(ctime) }),
    target: targetOf(volume, item),
    ...device,
    image: volume.label,
  };
}

function localTime(time: Time): string {
  const date = new Date(time.seconds * 1000);
  if (Number.isNaN(date.getTime())) return String(time.seconds);
  const two = (part: number): string => String(part).padStart(2, "0");
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${two(date.getHours())}:${two(date.getMinutes())}`;
}

/** The cells before the name, each with whether it is aligned right. */
export function detailsOf(volume: Volume, { inode }: Item, style: Style): [Cell, boolean][] {
  const cells: [Cell, boolean][] = style.inodeNumbers ? [[inode.number, true]] : [];
  if (!style.long) return cells;
  const bytes = style.humanSizes ? shortSize(inode.size) : inode.size;
  cells.push([modeText(inode), false], [inode.links, true]);
  if (volume.limits.owners) cells.push([inode.uid, true], [inode.gid, true]);
  cells.push([inode.device ? `${inode.device.major}, ${inode.device.minor}` : bytes, true]);
  if (volume.limits.times) cells.push([localTime(inode.mtime), false]);
  return cells;
}

export function nameWithTarget(volume: Volume, item: Item): string {
  const target = targetOf(volume, item);
  return target === undefined ? item.name : `${item.name} -> ${target}`;
}

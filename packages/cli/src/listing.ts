import type { FileEntry } from "@inodekit/core";

type InodeType = FileEntry["type"];

const TYPE_LETTERS: Record<InodeType, string> = {
  file: "-",
  directory: "d",
  symlink: "l",
  fifo: "p",
  socket: "s",
  "character-device": "c",
  "block-device": "b",
  unknown: "?",
};

/** Formats a type and mode as `ls -l` does, for example "drwxr-xr-x". */
export function modeText({ type, mode }: { type: InodeType; mode: number }): string {
  const triple = (shift: number, specialBit: number, letter: string): string => {
    const bits = mode >> shift;
    const plain = bits & 1 ? "x" : "-";
    const special = bits & 1 ? letter : letter.toUpperCase();
    return (bits & 4 ? "r" : "-") + (bits & 2 ? "w" : "-") + (mode & specialBit ? special : plain);
  };
  return TYPE_LETTERS[type] + triple(6, 0o4000, "s") + triple(3, 0o2000, "s") + triple(0, 0o1000, "t");
}

export function localTime(iso: string): string {
  const date = new Date(iso);
  if (Number.isNaN(date.getTime())) return iso;
  const two = (part: number): string => String(part).padStart(2, "0");
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${two(date.getHours())}:${two(date.getMinutes())}`;
}

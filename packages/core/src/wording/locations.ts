// The names in a finding's location. They are values in the JSON output, so unlike messages they must not change.

export const LOCATIONS = {
  superblock: "superblock",
  block: "block",
  inode: (number: number): string => `inode ${number}`,
  withinInode: (number: number, part: string | undefined): string => `inode ${number}, ${part}`,
  /** A slot's label ends with the entry's name in quotes. The finding shows that name already, so it is left out. */
  directorySlot: (label: string): string => `directory ${label.replace(/ ".*/s, "")}`,
  bit: (index: number): string => `bit ${index}`,
  bitState: (isUsed: boolean): string => (isUsed ? "used" : "free"),
  range: (smallest: number, largest: number): string => `${smallest} to ${largest}`,
} as const;

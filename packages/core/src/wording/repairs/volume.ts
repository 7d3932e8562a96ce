// The repairs of a superblock that is read as the format that the user named, although its magic number is wrong.
import { statements } from "../../base/statement";
import type { RecoveryStep } from "../../seam/format";
import type { WrongMagic } from "../findings/volume";

function changedMagic({ found, expected }: WrongMagic, format: string): string {
  return `changed the superblock's magic number from ${found} to ${expected}, which identifies ${format}`;
}

export const VOLUME_REPAIRS = statements("volume", {
  changedMagic,
  changedByteOrder: (magic: WrongMagic, format: string) =>
    `${changedMagic(magic, format)}, and reversed the byte order of its other fields`,
  changedMagicAndMore: (magic: WrongMagic, format: string, other: RecoveryStep["action"]) =>
    `${changedMagic(magic, format)}; also ${other.text}`,
});

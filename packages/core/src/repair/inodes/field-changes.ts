// Compares the stored fields of an inode before and after a job, so that the job can report what it changed.
import { ArrayField, BytesField, type IntegerField, type Struct } from "../../base/struct";
import { readIfPresent } from "../../device/device";
import type { Inode } from "../../seam/inode";
import type { Volume } from "../../volume/volume";
import type { FieldChange } from "../../wording/repairs/actions";

function radixOf({ display }: IntegerField): FieldChange["radix"] {
  if (display === "octal" || display === "hex") return display;
  return typeof display === "object" && "flags" in display ? "hex" : undefined;
}

/** The change to one integer field between two copies of a struct. The list is empty if the value is the same. */
export function changeOfInteger(name: string, field: IntegerField, before: Buffer, after: Buffer): FieldChange[] {
  const [from, to] = [field.get(before), field.get(after)];
  // A number cannot hold every 64-bit value exactly.
  if (!Number.isSafeInteger(from) || !Number.isSafeInteger(to)) {
    const exact = { field: name, from: field.hex(before), to: field.hex(after) };
    return exact.from === exact.to ? [] : [exact];
  }
  return from === to ? [] : [{ field: name, from, to, radix: radixOf(field) }];
}

/** The fields that differ between two copies of a struct. A small inode lacks the last fields of its struct. */
function changedFields(struct: Struct, before: Buffer, after: Buffer): FieldChange[] {
  return Object.entries(struct.fields).flatMap(([name, field]): FieldChange[] => {
    if (field.offset + field.size > before.length) return [];
    if (field instanceof BytesField) {
      const [from, to] = [field.slice(before).toString("hex"), field.slice(after).toString("hex")];
      return from === to ? [] : [{ field: name, from, to }];
    }
    if (!(field instanceof ArrayField)) return changeOfInteger(name, field, before, after);
    return Array.from({ length: field.length }, (_, index) =>
      changeOfInteger(`${name}[${index}]`, field.first.movedBy(index * field.first.size), before, after),
    ).flat();
  });
}

/** The fields that differ between two versions of an inode's slot. The list is empty if the inode is not stored. */
export function changedInSlot(volume: Volume, inode: Inode, before?: Buffer, after?: Buffer): FieldChange[] {
  const slot = volume.fs.inodes.locate(inode.number);
  return slot && before && after ? changedFields(slot.struct, before, after) : [];
}

/** Saves an inode, and returns the fields of its slot that changed. These include a checksum, if there is one. */
export function saveAndCompare(volume: Volume, inode: Inode): FieldChange[] {
  const slot = volume.fs.inodes.locate(inode.number);
  const readSlot = (): Buffer | undefined => slot && readIfPresent(volume.disk, slot.position, inode.raw.length);
  const before = readSlot();
  volume.save(inode);
  return changedInSlot(volume, inode, before, readSlot());
}

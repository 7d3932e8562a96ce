import { refusal } from "../../../base/errors";
import { decode, encode } from "../../../base/text";
import type { Identity } from "../../../seam/capabilities";
import { SUPERBLOCK } from "../structs";

const { fields } = SUPERBLOCK;

export function parseUuid(uuid: string): Buffer {
  if (!/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(uuid))
    throw refusal("EINVAL", `"${uuid}" is not a UUID; write one such as 01234567-89ab-cdef-0123-456789abcdef`);
  return Buffer.from(uuid.replaceAll("-", ""), "hex");
}

export function setName(superblock: Buffer, field: "volume_name" | "last_mounted", name: string): void {
  const [bytes, { size }] = [encode(name), fields[field]];
  const noun = field === "volume_name" ? "label" : "mount point";
  if (bytes.length > size)
    throw refusal("EINVAL", `the ${noun} is too long: ${bytes.length} bytes, and the maximum is ${size}`);
  fields[field].setText(superblock, bytes);
}

export function identityIn(superblock: Buffer): Identity {
  const digits = fields.uuid.slice(superblock).toString("hex");
  return {
    label: decode(fields.volume_name.text(superblock)),
    uuid: digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
  };
}

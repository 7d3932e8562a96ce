import type { Inspection } from "@inodekit/core";
import { counted, spanText } from "@inodekit/core/internal";

type BlockView = NonNullable<Inspection["block"]>;
type ByteView = NonNullable<Inspection["at"]>;
type BlockOwner = BlockView["owners"][number];
type StructView = BlockView["structs"][number];

const ROLES = {
  data: "data of",
  directory: "entries of",
  mapping: "a mapping block of",
  attributes: "extended attributes of",
};

export function ownerText(owner: BlockOwner): string {
  if (owner.kind === "region") return `the ${owner.name}`;
  const who = owner.path === undefined ? `inode ${owner.inode}` : `${owner.path} (inode ${owner.inode})`;
  return `${ROLES[owner.kind]} ${who}${owner.kind === "attributes" ? "" : `, from file offset ${owner.offset}`}`;
}

function ownersText(owners: readonly BlockOwner[]): string {
  return owners.length > 0 ? owners.map(ownerText).join("; and ") : "owned by nothing";
}

export function blockHeading({ block, position, marked, owners }: BlockView): string {
  return `Block ${block}, at byte ${position}: ${ownersText(owners)}${marked ? `; marked ${marked}` : ""}`;
}

const HEX_ROW = 16;

function hexOf(bytes: Buffer): string {
  return bytes.toString("hex").replace(/(..)(?=.)/g, "$1 ");
}

function offsetText(offset: number): string {
  return offset.toString(16).padStart(4, "0");
}

/** Formats bytes as `hexdump -C` does, with "*" for rows that repeat. */
export function hexLines(bytes: Buffer): string[] {
  const lines: string[] = [];
  for (let at = 0; at < bytes.length; at += HEX_ROW) {
    const row = bytes.subarray(at, at + HEX_ROW);
    if (at > 0 && row.equals(bytes.subarray(at - HEX_ROW, at))) {
      if (lines.at(-1) !== "  *") lines.push("  *");
    } else {
      lines.push(`  ${offsetText(at)}  ${hexOf(row)}  |${row.toString("latin1").replace(/[^ -~]/g, ".")}|`);
    }
  }
  return lines;
}

const MAX_FIELD_BYTES = 8;

function annotatedLines(struct: StructView, bytes: Buffer, nameWidth: number): string[] {
  const rows = struct.fields.map((field) => {
    const at = struct.offset + field.offset;
    const hex =
      hexOf(bytes.subarray(at, at + Math.min(field.size, MAX_FIELD_BYTES))) +
      (field.size > MAX_FIELD_BYTES ? " …" : "");
    return `    ${offsetText(at)}  ${hex.padEnd(3 * MAX_FIELD_BYTES + 1)}  ${field.name.padEnd(nameWidth)}  ${field.text}`;
  });
  return [`  ${struct.label}${struct.unused ? " (unused)" : ""}`, ...rows];
}

export function blockLines(view: BlockView): string[] {
  const { structs } = view;
  const bytes = Buffer.from(view.bytes, "hex");
  const isBlank = (struct: StructView): boolean =>
    struct.unused && bytes.subarray(struct.offset, struct.offset + struct.size).every((byte) => byte === 0);
  const shown = structs.filter((struct) => !isBlank(struct));
  const nameWidth = shown
    .flatMap((struct) => struct.fields)
    .reduce((width, field) => Math.max(width, field.name.length), 0);
  const fields = shown.flatMap((struct) => annotatedLines(struct, bytes, nameWidth));
  const blank = structs.length - shown.length;
  return [
    blockHeading(view),
    ...(structs.length > 0
      ? ["", "Fields", ...fields, ...(blank > 0 ? [`  and ${counted(blank, "blank slot")}`] : [])]
      : []),
    "",
    "Bytes",
    ...hexLines(bytes),
  ];
}

export function byteLines({ offset, block, byte, owners, struct, field, bits }: ByteView): string[] {
  const lines = [
    `Byte ${offset} (0x${offset.toString(16)}) holds 0x${byte.toString(16).padStart(2, "0")}, in block ${block}: ${ownersText(owners)}`,
  ];
  if (field)
    lines.push(`  ${struct}: ${field.name} = ${field.text} (${counted(field.size, "byte")} at ${field.position})`);
  else if (struct) lines.push(`  ${struct}: between its fields`);
  if (bits) {
    const marked = Array.from({ length: bits.count }, (_, bit) => bit).filter((bit) => byte & (1 << bit));
    lines.push(
      `  the bits for ${spanText(bits)}; marked used: ${marked.map((bit) => bits.start + bit).join(" ") || "none"}`,
    );
  }
  return lines;
}

import { ArrayField, BytesField, type Display, type Field, type IntegerField, type Struct } from "../base/struct";
import { decode } from "../base/text";
import { isoTime, timeFromSeconds } from "../base/time";

/** One field of a struct, decoded. */
export interface FieldView {
  name: string;
  /** The offset from the start of the struct. */
  offset: number;
  size: number;
  value: number | string | number[];
  /** The value as a person would read it. */
  text: string;
}

function showInteger(value: number, display: Display): string {
  if (display === "decimal") return String(value);
  if (display === "hex") return `0x${value.toString(16)}`;
  if (display === "octal") return `0${value.toString(8)}`;
  if (display === "time") return value === 0 ? "0" : `${value} (${isoTime(timeFromSeconds(value))})`;
  if ("values" in display) return `${value} (${display.values[value] ?? "unknown"})`;
  const names = Object.entries(display.flags).flatMap(([name, bit]) => (value & bit ? [name] : []));
  return `0x${value.toString(16)}${names.length > 0 ? ` (${names.join(" ")})` : ""}`;
}

/** Shows a list of numbers, with consecutive and repeated values abbreviated, as in "48-60 63 0×11". */
function showIntegers(values: readonly number[], element: IntegerField): string {
  const pieces: string[] = [];
  for (let at = 0; at < values.length;) {
    const first = values[at]!;
    const step = values[at + 1] === first ? 0 : 1;
    let length = 1;
    while (values[at + length] === first + step * length) length++;
    if (length < 3 || (step === 1 && element.display !== "decimal")) length = 1;
    const shown = showInteger(first, element.display);
    pieces.push(length === 1 ? shown : step === 0 ? `${shown}×${length}` : `${first}-${first + length - 1}`);
    at += length;
  }
  return pieces.join(" ");
}

function decodeField(field: Field, bytes: Buffer, base: number): Pick<FieldView, "value" | "text"> {
  if (field instanceof ArrayField) {
    const value = Array.from({ length: field.length }, (_, index) => field.at(bytes, index, base));
    return { value, text: showIntegers(value, field.first) };
  }
  if (!(field instanceof BytesField)) {
    const value = field.get(bytes, base);
    if (field.display === "hex" && !Number.isSafeInteger(value))
      return { value: field.hex(bytes, base), text: field.hex(bytes, base) };
    return { value, text: showInteger(value, field.display) };
  }
  if (field.display === "text") {
    const value = decode(field.text(bytes, base));
    return { value, text: `"${value}"` };
  }
  const hex = field.slice(bytes, base).toString("hex");
  const value = field.display === "uuid" ? hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-") : hex;
  return { value, text: value };
}

/** Decodes the fields that fit within the struct's size, in order of offset. */
export function fieldsOf(struct: Struct, bytes: Buffer, base = 0): FieldView[] {
  return Object.entries(struct.fields)
    .filter(([, field]) => field.offset + field.size <= Math.min(struct.size, bytes.length - base))
    .map(([name, field]) => ({ name, offset: field.offset, size: field.size, ...decodeField(field, bytes, base) }))
    .toSorted((a, b) => a.offset - b.offset);
}

/** A struct's fields by name, in order of offset. */
export type FieldValues = Record<string, FieldView["value"]>;

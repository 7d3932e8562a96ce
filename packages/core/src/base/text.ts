import { isUtf8 } from "node:buffer";

/**
 * A name or path as raw bytes. Each character of the string holds one byte, so these strings compare, sort and work as
 * Map keys just as the bytes would. The brand makes the compiler reject ordinary text in their place.
 */
export type Bytes = string & { readonly brand: "bytes" };

const NOT_ASCII = /[\u0080-\uffff]/;
const ESCAPED_BYTE = /([\udc80-\udcff])/u;
const ESCAPE_BASE = 0xdc00;

export function isAscii(text: string): boolean {
  return !NOT_ASCII.test(text);
}

export function bytesOf(buffer: Buffer, start?: number, end?: number): Bytes {
  return buffer.toString("latin1", start, end) as Bytes;
}

/** The bytes from `start` to the first NUL, or to `end` if there is none. */
export function bytesUntilNul(buffer: Buffer, start: number, end: number): Bytes {
  let stop = start;
  while (stop < end && buffer[stop] !== 0) stop++;
  return bytesOf(buffer, start, stop);
}

export function bufferOf(bytes: Bytes): Buffer {
  return Buffer.from(bytes, "latin1");
}

/**
 * Encodes text as UTF-8; the inverse of `decode`. A lone surrogate from U+DC80 to U+DCFF represents a byte that is not
 * valid UTF-8, as with Python's "surrogateescape".
 */
export function encode(text: string): Bytes {
  if (isAscii(text)) return text as Bytes;
  const encodePiece = (piece: string, index: number): string =>
    index % 2 === 1 ? String.fromCharCode(piece.charCodeAt(0) - ESCAPE_BASE) : bytesOf(Buffer.from(piece));
  return text.split(ESCAPED_BYTE).map(encodePiece).join("") as Bytes;
}

export function decode(bytes: Bytes): string {
  if (isAscii(bytes)) return bytes;
  const buffer = bufferOf(bytes);
  if (isUtf8(buffer)) return buffer.toString();
  let text = "";
  for (let at = 0; at < buffer.length;) {
    const length = [1, 2, 3, 4].find((candidate) => isUtf8(buffer.subarray(at, at + candidate)));
    text += length ? buffer.toString("utf8", at, at + length) : String.fromCharCode(ESCAPE_BASE + buffer.readUInt8(at));
    at += length ?? 1;
  }
  return text;
}

export function decodeBytes(buffer: Buffer): string {
  return decode(bytesOf(buffer));
}

/**
 * Control characters, bytes that are not valid UTF-8, line separators, and the marks that change the direction of text.
 */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

function escapeForTerminal(character: string): string {
  const code = character.charCodeAt(0);
  if (code < 0x80 || ESCAPED_BYTE.test(character)) {
    return SHORT_ESCAPES[character] ?? `\\x${(code & 0xff).toString(16).padStart(2, "0")}`;
  }
  return `\\u${code.toString(16).padStart(4, "0")}`;
}

/** Escapes text so that it is safe to print on one line of a terminal. Applying it a second time changes nothing. */
export function printable(text: string, escape = escapeForTerminal): string {
  return text.replace(UNPRINTABLE, escape);
}

export function quoted(name: Bytes): string {
  return `"${printable(decode(name))}"`;
}

export function byName(a: { readonly name: string }, b: { readonly name: string }): number {
  return a.name < b.name ? -1 : Number(a.name > b.name);
}

export const DOT = "." as Bytes;
export const DOT_DOT = ".." as Bytes;

export const LOST_AND_FOUND = "lost+found" as Bytes;

export function isDots(name: string): boolean {
  return name === DOT || name === DOT_DOT;
}

export function joinPath<Path extends string>(directory: Path, name: string): Path {
  return (directory.endsWith("/") || directory === "" ? directory + name : `${directory}/${name}`) as Path;
}

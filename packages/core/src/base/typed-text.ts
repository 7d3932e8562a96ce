import { refusal } from "./errors";
import { decodeBytes } from "./text";

const END_OF_DOS_FILE = String.fromCharCode(0x1a);

/**
 * Decodes a text file that a person wrote, and converts its line endings to line feeds. UTF-16 is recognised by its
 * byte-order mark, or else by a zero byte in its first character. Anything else is read as UTF-8, and invalid bytes are
 * preserved.
 */
export function decodeTextFile(bytes: Buffer): string {
  const [first, second] = bytes;
  const isLittle = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const text = isLittle || isBig ? new TextDecoder(isBig ? "utf-16be" : "utf-16le").decode(bytes) : decodeBytes(bytes);
  if (text.includes("\0")) throw refusal("EINVAL", "is not text; save it as UTF-8 or UTF-16");
  return normaliseLineEndings(text.endsWith(END_OF_DOS_FILE) ? text.slice(0, -1) : text);
}

/** Converts line endings to line feeds. It removes byte-order marks from every line, as joined files have several. */
export function normaliseLineEndings(text: string): string {
  return text
    .replace(/\r+\n?/g, (ends) => (ends.endsWith("\n") ? "\n" : "\n".repeat(ends.length)))
    .replace(/^\ufeff+/gm, "");
}

/** Returns a warning if the text has bytes that are not valid UTF-8, as a file in a legacy code page does. */
export function invalidUtf8Warning(text: string): string | undefined {
  return /[\udc80-\udcff]/u.test(text)
    ? "not UTF-8, so its bytes are used in names unchanged; if it is text, save it as UTF-8"
    : undefined;
}

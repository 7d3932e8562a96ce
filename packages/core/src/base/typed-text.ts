import { refusal } from "./errors";
import { decodeBytes } from "./text";

const END_OF_DOS_FILE = String.fromCharCode(0x1a);

/**
 * Decodes a file that a person typed or saved, and gives it with plain line feeds. UTF-16 shows by its byte-order mark
 * or, failing that, by the zero half of its first letter. Anything else is UTF-8, with stray bytes kept.
 */
export function decodeTypedText(bytes: Buffer): string {
  const [first, second] = bytes;
  const isLittle = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const text = isLittle || isBig ? new TextDecoder(isBig ? "utf-16be" : "utf-16le").decode(bytes) : decodeBytes(bytes);
  if (text.includes("\0")) throw refusal("EINVAL", "is not text; save it as UTF-8 or UTF-16");
  return withPlainLines(text.endsWith(END_OF_DOS_FILE) ? text.slice(0, -1) : text);
}

/** Byte-order marks also turn up in the middle, where files were joined. */
export function withPlainLines(text: string): string {
  return text
    .replace(/\r+\n?/g, (ends) => (ends.endsWith("\n") ? "\n" : "\n".repeat(ends.length)))
    .replace(/^\ufeff+/gm, "");
}

/** A warning for text that holds bytes which are not UTF-8, as a legacy code page gives. */
export function strayByteWarning(text: string): string | undefined {
  return /[\udc80-\udcff]/u.test(text)
    ? "not UTF-8, so names keep its bytes; if it is text, save it as UTF-8"
    : undefined;
}

import { isUtf8 } from "node:buffer";
import { decode } from "../base/text";
import type { Inode } from "../seam/inode";
import { Volume } from "../volume/volume";

/**
 * Shows a text value without its final NUL. A binary value, or text that starts with "0x", is shown in hexadecimal
 * after "0x".
 */
function attributeText(value: Buffer): string {
  const bytes = value.length > 1 && value.at(-1) === 0 ? value.subarray(0, -1) : value;
  const text = bytes.toString();
  return isUtf8(bytes) && !/\p{Cc}|^0x/u.test(text) ? text : `0x${value.toString("hex")}`;
}

/** Returns undefined if the inode has no extended attributes. */
export function attributesView(volume: Volume, inode: Inode): Record<string, string> | undefined {
  const all = volume.attributesOf(inode);
  return all.length === 0
    ? undefined
    : Object.fromEntries(all.map(({ name, value }) => [decode(name), attributeText(value)]));
}

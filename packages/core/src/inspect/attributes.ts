import { isUtf8 } from "node:buffer";
import { decode } from "../base/text";
import type { Inode } from "../seam/inode";
import { Volume } from "../volume/volume";

/** Text as it is, less a closing NUL; anything else, and text that could be taken for that, in hexadecimal after "0x". */
function attributeText(value: Buffer): string {
  const bytes = value.length > 1 && value.at(-1) === 0 ? value.subarray(0, -1) : value;
  const text = bytes.toString();
  return isUtf8(bytes) && !/\p{Cc}|^0x/u.test(text) ? text : `0x${value.toString("hex")}`;
}

/** Undefined if it has none. */
export function attributesView(volume: Volume, inode: Inode): Record<string, string> | undefined {
  const all = volume.attributesOf(inode);
  return all.length === 0
    ? undefined
    : Object.fromEntries(all.map(({ name, value }) => [decode(name), attributeText(value)]));
}

// The values that the options of node:fs take: encodings, modes and flags.
import { constants } from "node:fs";
import { refusal } from "../base/errors";
import { bufferOf, type Bytes, decode } from "../base/text";
import { PERMISSION_BITS } from "../seam/inode";
import { wrongKind } from "./option-kinds";

/** A number, or a string of octal digits. */
export type Mode = number | string;

export interface EncodingOptions {
  encoding?: BufferEncoding | null | undefined;
}

export interface WriteFileOptions extends EncodingOptions {
  /** The mode of a new file. */
  mode?: Mode | undefined;
  /** Such as "a", "wx" or "r+". */
  flag?: string | number | undefined;
  /** This has no effect, because every change is flushed. */
  flush?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

export function encodingIn(encoding: string | null | undefined): BufferEncoding | undefined {
  if (!encoding || encoding === "buffer") return undefined;
  if (Buffer.isEncoding(encoding)) return encoding;
  throw refusal("EINVAL", `"${encoding}" is not an encoding; use one such as "utf8", "latin1" or "hex"`);
}

/** Converts a name or path to the requested encoding. */
export function nameIn(name: Bytes, encoding: string | null | undefined): string | Buffer {
  if (encoding === "buffer") return bufferOf(name);
  const chosen = encodingIn(encoding) ?? "utf8";
  return /^utf-?8$/i.test(chosen) ? decode(name) : bufferOf(name).toString(chosen);
}

export function modeIn<Given extends Mode | null | undefined>(mode: Given): Given extends Mode ? number : undefined;
export function modeIn(mode: Mode | null | undefined): number | undefined {
  if (mode === undefined || mode === null) return undefined;
  const number = typeof mode === "string" && /^[0-7]+$/.test(mode) ? parseInt(mode, 8) : mode;
  if (typeof number === "number" && Number.isSafeInteger(number) && number >= 0) return number & PERMISSION_BITS;
  throw wrongKind("mode", "a whole number from 0 up, or octal digits", mode);
}

/** The meaning of an open flag such as "a+". */
export interface Opening {
  readonly reads: boolean;
  readonly writes: boolean;
  readonly creates: boolean;
  readonly isExclusive: boolean;
  readonly truncates: boolean;
  readonly appends: boolean;
}

export function openingIn(flag: string | number): Opening {
  const { O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_SYNC, O_DSYNC } = constants;
  const has = (bits: number): boolean => (Number(flag) & bits) !== 0;
  if (Number.isInteger(flag) && !has(~(O_WRONLY | O_RDWR | O_CREAT | O_EXCL | O_TRUNC | O_APPEND | O_SYNC | O_DSYNC))) {
    return {
      reads: !has(O_WRONLY),
      writes: has(O_WRONLY | O_RDWR),
      creates: has(O_CREAT),
      isExclusive: has(O_CREAT) && has(O_EXCL),
      truncates: has(O_TRUNC),
      appends: has(O_APPEND),
    };
  }
  if (typeof flag !== "string" || !/^(rs?|sr|wx?|xw|a[xs]?|[xs]a)\+?$/.test(flag))
    throw refusal(
      "EINVAL",
      `the flag ${JSON.stringify(flag)} is not supported; use one such as "w", "wx", "a" or "r+"`,
    );
  return {
    reads: /[r+]/.test(flag),
    writes: /[wa+]/.test(flag),
    creates: /[wa]/.test(flag),
    isExclusive: flag.includes("x"),
    truncates: flag.includes("w"),
    appends: flag.includes("a"),
  };
}

import { fileURLToPath } from "node:url";
import { types } from "node:util";
import { asBuffer } from "../base/buffers";
import { refusal } from "../base/errors";
import { type Bytes, bytesOf, encode } from "../base/text";
import { type Time, timeFromMilliseconds } from "../base/time";
import { hostPath, type HostPath } from "../host/path";
import type { ImageSource } from "../volume/identify";
import { WHOLE_NUMBER, wrongKind } from "./option-kinds";

/** A path in an image, given as text or as its exact bytes. */
export type PathLike = string | Uint8Array;

/** The path of an image file, or the bytes of an image. Bytes are changed in place. */
export type ImageLike = string | URL | Uint8Array;

export function bytesArgument(path: PathLike): Bytes {
  if (typeof path === "string") return encode(path);
  if (path instanceof Uint8Array) return bytesOf(asBuffer(path));
  throw refusal("EINVAL", "a path must be a string or a Uint8Array");
}

export function hostArgument(path: string | URL): HostPath {
  if (typeof path === "string") return hostPath(path);
  if (path instanceof URL) return hostPath(fileURLToPath(path));
  throw refusal(
    "EINVAL",
    "a host path must be a string or a file URL; this argument cannot be an open Image, so close it and give its path",
  );
}

export function sourceArgument(image: ImageLike): ImageSource {
  return image instanceof Uint8Array ? image : hostArgument(image);
}

export function wholeNumber(name: string, value: number): number {
  return WHOLE_NUMBER.read(value, name);
}

/** Reads a time that is given as a Date or as seconds since 1970. */
export function timeArgument(time: Date | number): Time {
  const given: unknown = time;
  // As in node:fs, the seconds may be written as a string.
  const isSeconds = typeof given === "number" || (typeof given === "string" && given.trim() !== "");
  const milliseconds = types.isDate(given) ? given.getTime() : isSeconds ? Number(given) * 1000 : NaN;
  if (!Number.isFinite(milliseconds)) throw wrongKind("a time", "a valid Date or a number of seconds", given);
  return timeFromMilliseconds(milliseconds);
}

export function dataArgument(data: string | ArrayBufferView, encoding?: BufferEncoding): Uint8Array {
  if (typeof data === "string") return Buffer.from(data, encoding);
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  throw refusal("EINVAL", "data must be a string or a Uint8Array");
}

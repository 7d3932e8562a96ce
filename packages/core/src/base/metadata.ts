import type { Bytes } from "./text";
import type { Time } from "./time";

/** The fields that chmod, chown and utimes set. A format stores those that it can, and shows defaults for the rest. */
export interface Metadata {
  /** Permission bits only. */
  mode: number;
  uid: number;
  gid: number;
  atime: Time;
  mtime: Time;
}

/** An extended attribute. */
export interface Attribute {
  readonly name: Bytes;
  readonly value: Buffer;
}

import { markAsCallersError } from "../base/errors";
import type { Progress, Steps, Tick } from "../base/steps";
import { formatsNamed } from "../formats";
import type { TransferOptions } from "../transfer/copy";
import type { Access } from "../volume/identify";
import { requireId } from "../volume/metadata";
import { callback, internal, kind, type Kind, NUMBER, SIGNAL, TEXT, WHOLE_NUMBER } from "./option-kinds";
import { objectOf, type Schema } from "./schema";

/** For a disk image. With neither, the only known file system on it is used. */
export interface PlaceOptions {
  partition?: number;
  /** In bytes. */
  offset?: number;
}

export interface AccessOptions extends PlaceOptions {
  /** A name or a description's path. An image with a wrong magic number is then still read. INODEKIT_FORMAT is its default. */
  format?: string;
  /** @internal The format comes from the tool's name. */
  isImplied?: boolean;
  /** Seconds to wait for another process that holds the image; 60 by default. */
  lockTimeout?: number;
  /** Told what a tool would print as a warning. */
  onWarning?: (message: string) => void;
}

export interface ProgressOptions {
  /** Called now and then. If it throws, the call stops, changes nothing and throws the same. */
  onProgress?: (progress: Progress) => void;
  /** Stops the call in the same way. It is looked at after each `onProgress`, as nothing else runs meanwhile. */
  signal?: AbortSignal;
}

/** Every call accepts these, though not every call has a use for each. */
export type CommonOptions = AccessOptions & ProgressOptions;

export const COMMON_OPTIONS: Schema<CommonOptions> = {
  format: TEXT,
  partition: WHOLE_NUMBER,
  offset: WHOLE_NUMBER,
  lockTimeout: kind("a number of seconds from 0 up", (value) => typeof value === "number" && value >= 0),
  onWarning: callback(),
  onProgress: callback(),
  signal: SIGNAL,
  isImplied: internal(),
};

/** What is left out stays as it is. */
export interface Owner {
  uid?: number;
  gid?: number;
}

const ID: Kind<number> = { read: (value, name) => requireId(NUMBER.read(value, name)) };

export const OWNER = objectOf<Owner>(
  { uid: ID, gid: ID },
  // A file's stats, an entry from `listFiles` and the result of `os.userInfo` all name an owner.
  { isHarmless: (_, all) => "ino" in all || "inode" in all || "username" in all },
);

function tickOf({ onProgress, signal }: ProgressOptions): Tick {
  signal?.throwIfAborted();
  return (progress) => {
    try {
      onProgress?.(progress);
      signal?.throwIfAborted();
    } catch (error) {
      throw markAsCallersError(error);
    }
  };
}

export function accessOf(options: CommonOptions): Access {
  const format = options.format ?? (process.env["INODEKIT_FORMAT"] || undefined);
  return {
    partition: options.partition,
    offset: options.offset,
    formats: format === undefined ? undefined : formatsNamed(format),
    isImplied: options.format !== undefined && options.isImplied,
    // A default binds no image that is plainly of another format.
    mayBeOther: options.format === undefined,
    lockTimeout: options.lockTimeout,
    warn: options.onWarning,
    tick: tickOf(options),
  };
}

/** One command line may serve several formats, so an owner that cannot be stored is a warning and not an error. */
export function warnIfOwnerless(formatName: string, limits: { owners: boolean }, { onWarning }: CommonOptions): void {
  if (!limits.owners) onWarning?.(`${formatName} stores no owners, so the owner that was given has no effect`);
}

/** Runs a copy, and tells at each of its pauses how many bytes it has moved. */
export function* metered<Result>(
  options: ProgressOptions,
  copy: (meter: Required<Pick<TransferOptions, "onStart" | "onProgress">>) => Steps<Result>,
): Steps<Result> {
  const tick = tickOf(options);
  let [done, total] = [0, 0];
  const steps = copy({ onStart: (bytes) => (total = bytes), onProgress: (bytes) => (done += bytes) });
  try {
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) return step.value;
      tick({ task: "copy", done, total });
      yield;
    }
  } finally {
    steps.return(undefined as Result);
  }
}

/** Drops each key whose value is undefined, at any depth, so that a result is equal to its JSON. */
export function asInJson<Value>(value: Value): Value {
  if (typeof value !== "object" || value === null) return value;
  for (const [key, each] of Object.entries(value)) {
    if (each === undefined) Reflect.deleteProperty(value, key);
    else asInJson(each);
  }
  return value;
}

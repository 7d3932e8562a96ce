import { markAsCallersError } from "../base/errors";
import type { Progress, Steps, ProgressCallback } from "../base/steps";
import { formatsNamed } from "../formats";
import type { TransferOptions } from "../transfer/copy";
import type { Access } from "../volume/identify";
import { requireId } from "../volume/metadata";
import { callback, internal, kind, type Kind, NUMBER, SIGNAL, TEXT, WHOLE_NUMBER } from "./option-kinds";
import { objectOf, type Schema } from "./schema";

/**
 * Selects a file system in a partitioned disk image. If neither option is given, the disk must contain exactly one
 * known file system.
 */
export interface PlaceOptions {
  partition?: number;
  /** In bytes. */
  offset?: number;
}

export interface AccessOptions extends PlaceOptions {
  /**
   * A format's name or a description's path. With it, an image is read even if its magic number is wrong. The default
   * is INODEKIT_FORMAT.
   */
  format?: string;
  /** @internal The format comes from the tool's name. */
  isImplied?: boolean;
  /** The seconds to wait for another process that has locked the image. The default is 60. */
  lockTimeout?: number;
  /** Is called with each warning that a tool would print. */
  onWarning?: (message: string) => void;
}

export interface ProgressOptions {
  /** Is called at intervals. If it throws, the call stops, changes nothing and throws the same error. */
  onProgress?: (progress: Progress) => void;
  /**
   * Stops the call in the same way. It is checked after each `onProgress`, because no other code runs during a call.
   */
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

/** An ID that is left out is not changed. */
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

function tickOf({ onProgress, signal }: ProgressOptions): ProgressCallback {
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
    // The default from the environment does not apply to an image that clearly has another format.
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

/** Runs a copy, and reports at each pause how many bytes have been copied. */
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

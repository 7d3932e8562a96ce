// base/: what every layer uses: errors, names as bytes, times, sets of runs and structs. It knows no file system.
import { getSystemErrorMap } from "node:util";
import { type Statement, textOf } from "./statement";
import { printable } from "./text";

/** The source of a failure: the caller's request, the host, a feature that inodekit lacks, or damage to the image. */
export type ErrorKind = "request" | "io" | "unsupported" | "damage";

/** Every failure that inodekit expects. `code` is an errno name, as in `node:fs`. */
export class InodekitError extends Error {
  override readonly name = "InodekitError";
  /** If a copy is refused for several reasons, this has one error for each. The message summarises them. */
  details?: readonly InodekitError[];

  /** @internal The message without the advice to run fsck. The checker and repair report this text. */
  declare problem: string;
  /** @internal Whether the message already names the file or image that it is about. */
  declare hasSubject: boolean;

  constructor(
    readonly kind: ErrorKind,
    readonly code: string,
    message: string,
  ) {
    super(printable(message));
    // These fields are not enumerable, so that they do not appear when a caller prints or serialises the error.
    Object.defineProperties(this, {
      problem: { value: this.message, writable: true },
      hasSubject: { value: false, writable: true },
    });
  }
}

/** The error for a request that cannot be carried out as it was given. */
export function refusal(code: string, message: string): InodekitError {
  return new InodekitError("request", code, message);
}

export function unsupported(message: string): InodekitError {
  return new InodekitError("unsupported", "ENOTSUP", message);
}

export const DAMAGE_ADVICE = "; the image is damaged, run fsck on it";

/** The error for an image that contradicts its format. */
export function damage(problem: Statement | string): InodekitError {
  return new DamageError(textOf(problem));
}

export class DamageError extends InodekitError {
  constructor(problem: string) {
    super("damage", "EIO", problem + DAMAGE_ADVICE);
    this.problem = printable(problem);
  }
}

/**
 * Errors that a caller's own function threw. They must reach the caller unchanged, and may be frozen, so the mark
 * cannot be a field of the error.
 */
const callersErrors = new WeakSet<object>();

export function isDamage(error: unknown): error is InodekitError {
  return error instanceof InodekitError && error.kind === "damage" && !callersErrors.has(error);
}

/** The errno name of an error from inodekit or from Node. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

const HOST_CAUSES: Record<string, string> = {
  ENOSPC: "the host disk is full; free some space and try again",
  EDQUOT: "the host's disk quota is used up; free some space and try again",
  EFBIG: "the host does not allow a file this large",
  EISDIR: "is a directory",
};

/** Describes why a system call failed, without the name of the call and the path that Node's own message includes. */
function hostCause(error: Error, code: string): string {
  const standard = HOST_CAUSES[code] ?? [...getSystemErrorMap().values()].find(([name]) => name === code)?.[1];
  if (standard !== undefined) return standard;
  // Node has no name for some of the kernel's errors. It stores the number negated.
  const { errno = 0 } = error as NodeJS.ErrnoException;
  return errno < 0 ? `system error ${-errno}` : error.message;
}

/** Marks an error that a caller's own function threw. It says nothing about the image, and is rethrown unchanged. */
export function markAsCallersError(error: unknown): unknown {
  if (error instanceof Error) callersErrors.add(error);
  return error;
}

const LONGEST_SUBJECT = 4500;

/** Prefixes an error's message with the name of the file or image concerned, unless it already has such a prefix. */
export function withSubject(subject: string, error: unknown): unknown {
  const code = codeOf(error);
  if (!(error instanceof Error) || code === undefined || callersErrors.has(error)) return error;
  if (error instanceof InodekitError && error.hasSubject) return error;
  if (subject.length > LONGEST_SUBJECT) subject = `${subject.slice(0, 200)}…${subject.slice(-100)}`;
  let result: InodekitError;
  if (error instanceof InodekitError) {
    result = new InodekitError(error.kind, code, `${subject}: ${error.message}`);
    result.problem = printable(`${subject}: ${error.problem}`);
  } else if ("syscall" in error) result = new InodekitError("io", code, `${subject}: ${hostCause(error, code)}`);
  else return error;
  result.hasSubject = true;
  return result;
}

/** Runs `work`, and applies `withSubject` to any error that it throws. */
export function namingSubject<T>(subject: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw withSubject(subject, error);
  }
}

/** Runs `work`, and returns undefined if it fails with one of `codes`. */
export function tolerating<T>(codes: readonly string[], work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (codes.includes(codeOf(error) ?? "") && !callersErrors.has(error as Error)) return undefined;
    throw error;
  }
}

/** Runs `work` on a structure that may be damaged. If it is, this calls `onDamage` and returns undefined. */
export function catchingDamage<T>(work: () => T, onDamage?: (cause: string, error: Error) => void): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!isDamage(error)) throw error;
    onDamage?.(error.problem, error);
    return undefined;
  }
}

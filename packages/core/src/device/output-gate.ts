// Decides whether a command may create or replace a host file, so that a mistyped name cannot destroy the user's data.
import fs = require("node:fs");
import { namingSubject, InodekitError, refusal, tolerating } from "../base/errors";
import { decode } from "../base/text";
import { identityOf, statIfPresent, fileWrittenThrough } from "../host/files";
import { comparablePath, windowsFault } from "../host/names";
import { forNode, hostNameOf, type HostPath, STANDARD_STREAM, withSuffix } from "../host/path";
import { type Readable, readBytes } from "./device";
import { readingFile, requireNotStandardStream, requireRegularFile } from "./regular-file";

/** The suffixes that are added to an image's name to form the names of its journal and its lock directory. */
export const SIDE_FILES = { journal: "-journal", lock: "-lock" } as const;

/** The kind of file that is about to be written, which decides what it may replace. */
export interface FileKind {
  /** The reason why an existing file that is not empty must not be replaced, or undefined if it may be. */
  reasonToKeep(file: Readable): string | undefined;
  /** The output may also be a pipe or a terminal. */
  readonly streams?: boolean;
  readonly isImage?: boolean;
}

/** The error for an output that is a pipe, a socket or a device. */
export function notRegular(stats: fs.BigIntStats): InodekitError {
  const what = stats.isFIFO() || stats.isSocket() ? "a pipe or socket" : "a device";
  return refusal(
    "EINVAL",
    `is not a regular file, but ${what}; name a regular file, or, for a report or a copy, use "-" and redirect the output`,
  );
}

const HEAD_BYTES = 4096;

/** A kind of text file that may replace only a file of the same kind, which is recognised by its first bytes. */
export function textKind(noun: string, start: RegExp): FileKind {
  return recognisedKind(noun, (file) =>
    start.test(readBytes(file, 0, Math.min(file.size, HEAD_BYTES)).toString("latin1")),
  );
}

export function recognisedKind(noun: string, recognises: (file: Readable) => boolean): FileKind {
  const reason = `is not ${noun}, and would be overwritten; choose another name, or remove it first`;
  return { reasonToKeep: (file) => (recognises(file) ? undefined : reason) };
}

/** The path that was given for an output names a file that must not be replaced. */
export class OutputRefusal extends InodekitError {
  constructor(code: string, message: string) {
    super("request", code, message);
    this.hasSubject = true;
  }
}

/** An output path that `OutputGate` has accepted. */
export class HostOutput {
  readonly label: string;

  constructor(
    readonly path: HostPath,
    private readonly kind: FileKind,
  ) {
    this.label = decode(path);
  }

  /** Throws if the path names a file that must not be replaced. Returns the file's status, if it exists. */
  examine(): fs.BigIntStats | undefined {
    const { path, kind } = this;
    return namingSubject(this.label, () => {
      requireNotStandardStream(path);
      const badName = windowsFault(hostNameOf(path));
      if (badName) throw refusal("EINVAL", `${badName}; choose another name`);
      const stats = statIfPresent(path);
      if (!stats && (path === "" || path.endsWith("/"))) throw refusal("EISDIR", "is not a valid file name");
      if (!stats || (kind.streams && (stats.isFIFO() || stats.isCharacterDevice()))) return stats;
      if (!kind.isImage && !stats.isFile() && !stats.isDirectory()) throw notRegular(stats);
      requireRegularFile(stats);
      fs.accessSync(forNode(path), fs.constants.W_OK);
      const reason = stats.size > 0 ? readingFile(path, (file) => kind.reasonToKeep(file)) : undefined;
      if (reason) throw new OutputRefusal("EEXIST", `${this.label}: ${reason}`);
      return stats;
    });
  }
}

const OTHER_OUTPUT = "another output of this command";
const UNREACHABLE_PATH_CODES = ["ENOENT", "ENOTDIR", "EACCES", "ELOOP", "ENAMETOOLONG", "EINVAL"];

/** A key that is equal for any two paths of the same file, even if that file does not exist yet. */
function keyOf(path: HostPath): string | undefined {
  return tolerating(UNREACHABLE_PATH_CODES, () => {
    const stats = statIfPresent(path);
    if (stats) return identityOf(stats);
    return comparablePath(fileWrittenThrough(path));
  });
}

/** The key of standard input or output. It is undefined unless the stream is redirected to a regular file. */
function keyOfStream(fd: 0 | 1): string | undefined {
  const stats = tolerating(["EBADF", "EINVAL", "EISDIR"], () => fs.fstatSync(fd, { bigint: true }));
  return stats?.isFile() ? identityOf(stats) : undefined;
}

/** Checks every host file that a command creates or replaces. No output may be an input or another output. */
export class OutputGate {
  private known: Map<string | undefined, string> | undefined;

  constructor(
    private readonly files: Partial<Record<"images" | "sources" | "outputs", readonly HostPath[] | undefined>>,
  ) {}

  /** The error for a path that this command already uses for something else, whether or not the file exists. */
  faultFor(path: HostPath): InodekitError | undefined {
    const key = keyOf(path);
    const role = key === undefined ? undefined : this.roles.get(key);
    return role === undefined
      ? undefined
      : refusal("EINVAL", `is ${role}, and would be overwritten; choose another name`);
  }

  admit(path: HostPath, kind: FileKind): HostOutput {
    const output = new HostOutput(path, kind);
    const fault = namingSubject(output.label, () => this.faultFor(path));
    if (fault) throw new OutputRefusal(fault.code, `${output.label}: ${fault.message}`);
    output.examine();
    this.roles.set(keyOf(path), OTHER_OUTPUT);
    return output;
  }

  /** Throws if standard output is redirected to a file that this command uses. */
  admitStandardOutput(): void {
    const key = keyOfStream(1);
    const role = key && this.roles.get(key);
    if (role) throw new OutputRefusal("EINVAL", `standard output is ${role}; redirect it elsewhere`);
  }

  private get roles(): Map<string | undefined, string> {
    if (this.known) return this.known;
    this.known = new Map();
    const { images = [], sources = [], outputs = [] } = this.files;
    for (const output of outputs) this.known.set(keyOf(output), OTHER_OUTPUT);
    for (const source of sources)
      this.known.set(source === STANDARD_STREAM ? keyOfStream(0) : keyOf(source), "a source of this command");
    for (const input of images) {
      this.known.set(keyOf(input), "the image being read");
      const real = tolerating(UNREACHABLE_PATH_CODES, () => fileWrittenThrough(input)) ?? input;
      for (const [name, suffix] of Object.entries(SIDE_FILES))
        this.known.set(keyOf(withSuffix(real, suffix)), `where ${decode(input)} keeps its ${name}`);
    }
    return this.known;
  }
}

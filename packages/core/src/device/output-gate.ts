import fs = require("node:fs");
import { namingSubject, InodekitError, refusal, tolerating } from "../base/errors";
import { decode } from "../base/text";
import { identityOf, statIfPresent, targetOf } from "../host/files";
import { comparablePath, windowsFault } from "../host/names";
import { forNode, hostNameOf, type HostPath, STANDARD_STREAM, withSuffix } from "../host/path";
import { type Readable, readBytes } from "./device";
import { readingFile, requireNotStandardStream, requireRegularFile } from "./regular-file";

/** The endings of the names that an image's own files take. */
export const SIDE_FILES = { journal: "-journal", lock: "-lock" } as const;

/** What is about to be written, and so what it may replace. */
export interface FileKind {
  /** Why a file that is there, and not empty, must stay. */
  objection(file: Readable): string | undefined;
  /** It may go to a pipe or a terminal instead. */
  readonly streams?: boolean;
  readonly isImage?: boolean;
}

/** The refusal of a pipe, socket or device as an output. */
export function notRegular(stats: fs.BigIntStats): InodekitError {
  const what = stats.isFIFO() || stats.isSocket() ? "a pipe or socket" : "a device";
  return refusal(
    "EINVAL",
    `is not a regular file, but ${what}; name a file, or for a report or a copy use "-" and a redirection`,
  );
}

const HEAD_BYTES = 4096;

/** A kind of text that replaces only its like, as its first bytes show. */
export function textKind(noun: string, start: RegExp): FileKind {
  return ownKind(noun, (file) => start.test(readBytes(file, 0, Math.min(file.size, HEAD_BYTES)).toString("latin1")));
}

export function ownKind(noun: string, recognises: (file: Readable) => boolean): FileKind {
  const objection = `is not ${noun}, and would be overwritten; choose another name, or remove it first`;
  return { objection: (file) => (recognises(file) ? undefined : objection) };
}

/** The file named for an output is one that must stay. */
export class OutputRefusal extends InodekitError {
  constructor(code: string, message: string) {
    super("request", code, message);
    this.hasSubject = true;
  }
}

/** A path that has passed the gate. */
export class HostOutput {
  readonly label: string;

  constructor(
    readonly path: HostPath,
    private readonly kind: FileKind,
  ) {
    this.label = decode(path);
  }

  /** Refuses what is there now unless it may be replaced, and gives its status. */
  examine(): fs.BigIntStats | undefined {
    const { path, kind } = this;
    return namingSubject(this.label, () => {
      requireNotStandardStream(path);
      const badName = windowsFault(hostNameOf(path));
      if (badName) throw refusal("EINVAL", `${badName}; choose another name`);
      const stats = statIfPresent(path);
      if (!stats && (path === "" || path.endsWith("/"))) throw refusal("EISDIR", "is not a name for a file");
      if (!stats || (kind.streams && (stats.isFIFO() || stats.isCharacterDevice()))) return stats;
      if (!kind.isImage && !stats.isFile() && !stats.isDirectory()) throw notRegular(stats);
      requireRegularFile(stats);
      fs.accessSync(forNode(path), fs.constants.W_OK);
      const objection = stats.size > 0 ? readingFile(path, (file) => kind.objection(file)) : undefined;
      if (objection) throw new OutputRefusal("EEXIST", `${this.label}: ${objection}`);
      return stats;
    });
  }
}

const OTHER_OUTPUT = "another output of this command";
const OUT_OF_REACH = ["ENOENT", "ENOTDIR", "EACCES", "ELOOP", "ENAMETOOLONG", "EINVAL"];

/** Equal for two names of one file, or of one that is still to be made. */
function keyOf(path: HostPath): string | undefined {
  return tolerating(OUT_OF_REACH, () => {
    const stats = statIfPresent(path);
    if (stats) return identityOf(stats);
    return comparablePath(targetOf(path));
  });
}

/** Undefined unless the shell has opened the stream on a file. */
function keyOfStream(fd: 0 | 1): string | undefined {
  const stats = tolerating(["EBADF", "EINVAL", "EISDIR"], () => fs.fstatSync(fd, { bigint: true }));
  return stats?.isFile() ? identityOf(stats) : undefined;
}

/** Every file that a command makes or replaces on the host passes here. None may be an input, or another output. */
export class OutputGate {
  private known: Map<string | undefined, string> | undefined;

  constructor(
    private readonly files: Partial<Record<"images" | "sources" | "outputs", readonly HostPath[] | undefined>>,
  ) {}

  /** Why a path is not this command's to write, whatever is there. */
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

  /** Refuses a standard output that the shell has opened on an input. */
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
      const real = tolerating(OUT_OF_REACH, () => targetOf(input)) ?? input;
      for (const [name, ending] of Object.entries(SIDE_FILES))
        this.known.set(keyOf(withSuffix(real, ending)), `where ${decode(input)} keeps its ${name}`);
    }
    return this.known;
  }
}

import type { Steps } from "../base/steps";
import { OutputGate, textKind } from "../device/output-gate";
import { writeHostFile } from "../device/pending-file";
import { forNode, hostPath, STANDARD_STREAM } from "../host/path";

/** A kind of text file that a tool writes about images. */
export interface ReportKind {
  readonly noun: string;
  /** A pattern that the first bytes of such a file match. */
  readonly start: RegExp;
  /** Whether it is written while the tool works. If so, it may be a pipe or a terminal. */
  readonly streams?: boolean;
}

export interface ReportFile {
  /** The path in the form that `node:fs` takes. */
  readonly path: string | Buffer;
  /** Writes a temporary file, and renames it when it is complete. */
  write(text: string): Steps;
}

/** Checks that a tool may write a report to this path. Returns undefined for "-", which is standard output. */
export function admitReport(
  name: string,
  kind: ReportKind,
  others: { images: readonly string[]; outputs?: readonly string[] },
): ReportFile | undefined {
  const gate = new OutputGate({ images: others.images.map(hostPath), outputs: others.outputs?.map(hostPath) });
  if (name === STANDARD_STREAM && !kind.streams) {
    gate.admitStandardOutput();
    return undefined;
  }
  const output = gate.admit(hostPath(name), { ...textKind(kind.noun, kind.start), streams: kind.streams });
  return {
    path: forNode(output.path),
    write: (text) =>
      writeHostFile(output, function* (write) {
        write(Buffer.from(text));
        yield;
      }),
  };
}

import type { Steps } from "../base/steps";
import { OutputGate, textKind } from "../device/output-gate";
import { writeHostFile } from "../device/pending-file";
import { forNode, hostPath, STANDARD_STREAM } from "../host/path";

/** A kind of text file that a tool writes about images. */
export interface ReportKind {
  readonly noun: string;
  /** What its first bytes match. */
  readonly start: RegExp;
  /** It is written as things happen, and so may be a pipe or a terminal. */
  readonly streams?: boolean;
}

export interface ReportFile {
  /** For `node:fs`. */
  readonly path: string | Buffer;
  /** The file takes its name only when it is whole. */
  write(text: string): Steps;
}

/** Passes a tool's own file through the gate. Undefined for "-", which is standard output. */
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

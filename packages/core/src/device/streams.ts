// Host files that are read or written once, in order, and so may be pipes.
import fs = require("node:fs");
import { concerning, refusal, tolerating } from "../base/errors";
import { KIB } from "../base/quantities";
import { decode } from "../base/text";
import { sleep } from "../base/time";
import { decodeTypedText } from "../base/typed-text";
import { readFully, statIfPresent } from "../host/files";
import { forNode, hostPath, type HostPath, STANDARD_STREAM } from "../host/path";

/** The other end of a named pipe is often started just after this command, so it is given some time to appear. */
const PIPE_WAIT_SECONDS = 3;
const POLL_MILLISECONDS = 10;
const PIECE_BYTES = 64 * KIB;

export interface InputStream {
  /** Fills `target` unless the stream ends first, and gives the count. */
  read(target: Buffer): number;
  close(): void;
}

/** Whether a path names one of this process's open files, as /dev/stdin and the result of <(...) do. */
export function isDescriptorPath(path: string): boolean {
  return /^\/(dev\/std(in|out|err)|(dev|proc\/self)\/fd\/\d+)$/.test(path);
}

export function isStandardInput(path: string): boolean {
  return [STANDARD_STREAM, "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0"].includes(path);
}

/** What messages call an input. */
export function inputLabel(path: HostPath): string {
  return path === STANDARD_STREAM ? "standard input" : decode(path);
}

/** Repeats `attempt` until it gives a result, and refuses the pipe if it gives none in time. */
function awaitOtherEnd(attempt: () => number | undefined, otherEnd: "reader" | "writer"): number {
  for (const deadline = performance.now() + PIPE_WAIT_SECONDS * 1000; ; sleep(POLL_MILLISECONDS)) {
    const isLate = performance.now() > deadline;
    const result = attempt();
    if (result !== undefined) return result;
    if (isLate)
      throw refusal(
        "ENXIO",
        `is a named pipe that had no ${otherEnd} for ${PIPE_WAIT_SECONDS} seconds; start its ${otherEnd} first`,
      );
  }
}

/**
 * An ordinary open of a pipe blocks until there is a writer, which may be never. So this process briefly acts as a writer
 * itself. If it may not write to the pipe, it takes a non-blocking descriptor, which is slower to read from.
 */
function openPipeToRead(path: HostPath): number {
  const writer = tolerating(["EACCES", "EPERM", "EROFS"], () => fs.openSync(forNode(path), "r+"));
  if (writer === undefined) return fs.openSync(forNode(path), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  try {
    return fs.openSync(forNode(path), "r");
  } finally {
    fs.closeSync(writer);
  }
}

/** Opens a file, a pipe or "-" to read from start to end. */
export function openInputStream(path: HostPath): InputStream {
  if (isStandardInput(path)) return { read: (target) => readFully(0, target, null), close() {} };
  const isPipe = statIfPresent(path)?.isFIFO() === true;
  const fd = isPipe ? openPipeToRead(path) : fs.openSync(forNode(path), "r");
  // A pipe with no writer reads as empty. An inherited pipe has had its writer already, so it really is empty.
  let awaitsWriter = isPipe && !isDescriptorPath(path);
  return {
    read(target) {
      if (!awaitsWriter) return readFully(fd, target, null);
      awaitsWriter = false;
      return awaitOtherEnd(() => readFully(fd, target, null) || undefined, "writer");
    },
    close: () => fs.closeSync(fd),
  };
}

/** All of a file, a pipe or "-" that holds text which a person typed or saved. */
export function readTypedText(name: string, label = inputLabel(hostPath(name))): string {
  return concerning(label, () => {
    const stream = openInputStream(hostPath(name));
    try {
      const pieces: Buffer[] = [];
      do {
        const piece = Buffer.allocUnsafe(PIECE_BYTES);
        pieces.push(piece.subarray(0, stream.read(piece)));
      } while (pieces.at(-1)!.length === PIECE_BYTES);
      return decodeTypedText(Buffer.concat(pieces));
    } finally {
      stream.close();
    }
  });
}

/** Opens a file or a pipe to write from its start, and gives the descriptor. */
export function openOutputStream(path: HostPath): number {
  return concerning(decode(path), () => {
    if (!statIfPresent(path)?.isFIFO()) return fs.openSync(forNode(path), "w");
    const flags = fs.constants.O_WRONLY | fs.constants.O_NONBLOCK;
    return awaitOtherEnd(() => tolerating(["ENXIO"], () => fs.openSync(forNode(path), flags)), "reader");
  });
}

// Host files that are read or written once, in order, and so may be pipes.
import fs = require("node:fs");
import { namingSubject, refusal, tolerating } from "../base/errors";
import { KIB } from "../base/quantities";
import { decode } from "../base/text";
import { sleep } from "../base/time";
import { decodeTextFile } from "../base/typed-text";
import { readFully, statIfPresent } from "../host/files";
import { forNode, hostPath, type HostPath, STANDARD_STREAM } from "../host/path";
import { tryToStartThread } from "../host/threads";

/** The other end of a named pipe is often started just after this command, so it is given some time to appear. */
const PIPE_WAIT_SECONDS = 3;
const POLL_MILLISECONDS = 10;
const PIECE_BYTES = 64 * KIB;

export interface InputStream {
  /** Fills `target` unless the stream ends first, and returns the number of bytes read. */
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

/** The name of an input in messages. */
export function inputLabel(path: HostPath): string {
  return path === STANDARD_STREAM ? "standard input" : decode(path);
}

function lacksOtherEnd(otherEnd: "reader" | "writer"): Error {
  const message = `is a named pipe that had no ${otherEnd} for ${PIPE_WAIT_SECONDS} seconds; start its ${otherEnd} first`;
  return refusal("ENXIO", message);
}

const [WAITING, OPENED, TIMED_OUT] = [0, 1, 2];

/** The program of a timer thread. When the time is up, it opens the pipe itself, which ends the main thread's wait. */
const TIMER = `
  const fs = require("node:fs");
  const { path, state } = require("node:worker_threads").workerData;
  Atomics.wait(state, 0, ${WAITING}, ${PIPE_WAIT_SECONDS * 1000});
  if (Atomics.compareExchange(state, 0, ${WAITING}, ${TIMED_OUT}) === ${WAITING}) {
    fs.closeSync(fs.openSync(typeof path === "string" ? path : Buffer.from(path), "r+"));
  }`;

/**
 * Opening a pipe blocks until there is a writer, which may never come. A non-blocking open cannot be used, because it
 * cannot distinguish a missing writer from one that wrote nothing. If the timer cannot run or cannot open the pipe, the
 * wait has no limit.
 */
function openPipeToRead(path: HostPath): { fd: number; isTimedOut: boolean } {
  const state = new Int32Array(new SharedArrayBuffer(4));
  tryToStartThread(TIMER, { eval: true, workerData: { path: forNode(path), state } });
  try {
    return { fd: fs.openSync(forNode(path), "r"), isTimedOut: Atomics.load(state, 0) === TIMED_OUT };
  } finally {
    Atomics.store(state, 0, OPENED);
    Atomics.notify(state, 0);
  }
}

/** Opens a file, a pipe or "-" to read from start to end. */
export function openInputStream(path: HostPath): InputStream {
  if (isStandardInput(path)) return { read: (target) => readFully(0, target, null), close() {} };
  // An inherited pipe was already opened by its writer, so there is nothing to wait for.
  const mayBlock = statIfPresent(path)?.isFIFO() === true && !isDescriptorPath(path);
  const { fd, isTimedOut } = mayBlock
    ? openPipeToRead(path)
    : { fd: fs.openSync(forNode(path), "r"), isTimedOut: false };
  let mayLackWriter = isTimedOut;
  return {
    read(target) {
      const count = readFully(fd, target, null);
      if (count === 0 && mayLackWriter) throw lacksOtherEnd("writer");
      mayLackWriter = false;
      return count;
    },
    close: () => fs.closeSync(fd),
  };
}

/** Reads and decodes a whole text file, which may also be a pipe or "-". */
export function readTextFile(name: string, label = inputLabel(hostPath(name))): string {
  return namingSubject(label, () => {
    const stream = openInputStream(hostPath(name));
    try {
      const pieces: Buffer[] = [];
      do {
        const piece = Buffer.allocUnsafe(PIECE_BYTES);
        pieces.push(piece.subarray(0, stream.read(piece)));
      } while (pieces.at(-1)!.length === PIECE_BYTES);
      return decodeTextFile(Buffer.concat(pieces));
    } finally {
      stream.close();
    }
  });
}

/** Opens a file or a pipe to write from its start, and returns the descriptor. */
export function openOutputStream(path: HostPath): number {
  return namingSubject(decode(path), () => {
    if (!statIfPresent(path)?.isFIFO()) return fs.openSync(forNode(path), "w");
    const flags = fs.constants.O_WRONLY | fs.constants.O_NONBLOCK;
    for (const deadline = performance.now() + PIPE_WAIT_SECONDS * 1000; ; sleep(POLL_MILLISECONDS)) {
      const isLate = performance.now() > deadline;
      const fd = tolerating(["ENXIO"], () => fs.openSync(forNode(path), flags));
      if (fd !== undefined) return fd;
      if (isLate) throw lacksOtherEnd("reader");
    }
  });
}

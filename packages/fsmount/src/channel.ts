import { closeSync, readSync } from "node:fs";
import { constants } from "node:os";
import {
  type Bytes,
  bytesUntilNul,
  cString,
  decode,
  type HostPath,
  refusal,
  Struct,
  unsupported,
} from "@inodekit/core/for-mount";
import { codeOf } from "@inodekit/core/internal";
import { cTypes, type Libfuse } from "./libfuse";
import { ARGUMENTS, BUFFER, OPERATION_SLOTS } from "./structs";

/** The largest request is 256 pages and a header. Pages that are never touched cost nothing. */
const REQUEST_BYTES = 257 * 64 * 1024;
const POLL_IN = 1;
/** F_DUPFD_CLOEXEC. */
const DUPLICATE_FROM = 1030;

export interface Callback {
  /** The C types of its parameters, as letters. */
  readonly parameters: string;
  readonly run: (...values: number[]) => void;
}

/** The connection to the kernel. It reads each request into one buffer, so names and data need no copying. */
export class Channel {
  private readonly request = Buffer.allocUnsafeSlow(REQUEST_BYTES);
  private readonly requestAddress: number;
  private readonly descriptor = Buffer.alloc(BUFFER.size);
  private readonly pollRequest = Buffer.alloc(8);
  private session = 0;
  private fd = -1;
  private highCopy = -1;

  constructor(readonly fuse: Libfuse) {
    this.requestAddress = this.addressOf(this.request);
    BUFFER.write(this.descriptor, { memory: this.requestAddress });
  }

  mount(directory: HostPath, options: readonly string[], callbacks: Readonly<Record<string, Callback>>): void {
    const { fuse } = this;
    const table = Buffer.alloc(8 * OPERATION_SLOTS.length);
    for (const [name, { parameters, run }] of Object.entries(callbacks)) {
      const type = fuse.koffi.pointer(fuse.koffi.proto("void", cTypes(parameters)));
      table.writeBigUInt64LE(fuse.koffi.register(run, type), 8 * OPERATION_SLOTS.indexOf(name));
    }
    // The pointers and the strings share one buffer, which therefore outlives the call.
    const words = ["fsmount", "-o", options.map((option) => option.replace(/[\\,]/g, "\\$&")).join(",")];
    const argv = Buffer.alloc(
      ARGUMENTS.size + 8 * (words.length + 1) + words.reduce((total, word) => total + word.length + 1, 0),
    );
    let at = ARGUMENTS.size + 8 * (words.length + 1);
    ARGUMENTS.write(argv, { count: words.length, values: this.addressOf(argv) + ARGUMENTS.size });
    words.forEach((word, index) => {
      argv.writeBigUInt64LE(BigInt(this.addressOf(argv) + at), ARGUMENTS.size + 8 * index);
      at += argv.write(word, at, "latin1") + 1;
    });

    this.session = fuse.fuse_session_new(argv, table, table.length, 0);
    if (this.session === 0) throw unsupported("libfuse refused the mount options");
    // libfuse installs its handler only for a signal that has none, so Node's handlers are removed first.
    for (const signal of [constants.signals.SIGINT, constants.signals.SIGTERM]) fuse.signal(signal, 0);
    fuse.fuse_set_signal_handlers(this.session);
    if (fuse.fuse_session_mount(this.session, cString(directory)) !== 0) {
      throw refusal("EPERM", `${decode(directory)}: the mount was refused; this user or container may not use FUSE`);
    }
    this.fd = fuse.fuse_session_fd(this.session);
    // fusermount3 clears a dead mount when its socket closes, but only if the connection is closed by then. A dying
    // process closes its highest descriptors first, so the connection gets a higher descriptor than the socket.
    this.highCopy = fuse.fcntl(this.fd, DUPLICATE_FROM, this.fd + 64);
    this.pollRequest.writeInt32LE(this.fd);
    this.pollRequest.writeInt16LE(POLL_IN, 4);
  }

  /** Serves one request, or none if the time runs out. Returns false after an unmount or a signal. */
  serve(milliseconds: number): boolean {
    const { fuse, session } = this;
    if (fuse.poll(this.pollRequest, 1, milliseconds) > 0) {
      try {
        BUFFER.fields.size.set(this.descriptor, readSync(this.fd, this.request, 0, REQUEST_BYTES, null));
        fuse.fuse_session_process_buf(session, this.descriptor);
      } catch (error) {
        if (["ENODEV", "ECONNABORTED"].includes(codeOf(error) ?? "")) return false;
        // The request was withdrawn.
        if (!["ENOENT", "EAGAIN", "EINTR"].includes(codeOf(error) ?? "")) throw error;
      }
    }
    return fuse.fuse_session_exited(session) === 0;
  }

  /** Invalidates the kernel's cached copy of a node's mode and times. */
  forgetStatus(id: number): void {
    this.fuse.fuse_lowlevel_notify_inval_inode(this.session, id, -1, 0);
  }

  unmount(): void {
    if (this.highCopy >= 0) closeSync(this.highCopy);
    if (this.fd >= 0) this.fuse.fuse_session_unmount(this.session);
    this.fd = this.highCopy = -1;
  }

  /** A string within the current request. */
  nameAt(address: number): Bytes {
    return bytesUntilNul(this.request, address - this.requestAddress, REQUEST_BYTES);
  }

  /** Bytes within the current request. */
  dataAt(address: number, length: number): Buffer {
    return this.request.subarray(address - this.requestAddress, address - this.requestAddress + length);
  }

  /** A copy of one of libfuse's own structs. */
  structAt(address: number, struct: Struct): Buffer {
    const bytes = Buffer.allocUnsafe(struct.size);
    this.fuse.memcpy(bytes, address, struct.size);
    return bytes;
  }

  private addressOf(bytes: Buffer): number {
    return Number(this.fuse.koffi.address(bytes));
  }
}

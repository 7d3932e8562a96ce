import { constants } from "node:os";
import { type Console, Output } from "@inodekit/cli";
import { InodekitError } from "@inodekit/core";
import {
  type Bytes,
  decode,
  hostPath,
  isDamage,
  joinPath,
  Mount,
  type MountNode,
  openOutputStream,
  ROOT_PATH,
  RunSet,
} from "@inodekit/core/for-mount";
import { codeOf } from "@inodekit/core/internal";
import type { Callback } from "./channel";
import type { Libfuse } from "./libfuse";

/** The request that is being served. Its fields appear in the trace. */
export class Request {
  name: Bytes | undefined;
  details: Record<string, unknown> | undefined;
  /** An errno name, or a count of bytes; "ok" otherwise. */
  result: string | number = "ok";

  constructor(
    readonly handle: number,
    readonly node: MountNode,
  ) {}
}

export interface Operation {
  /** The C types of the parameters after the request and the node, as letters. */
  readonly parameters: string;
  /** Whether the C function takes the node after the first of these parameters, instead of before it. */
  readonly nodeIsSecond?: boolean;
  /** It must either send a reply or throw. */
  run(request: Request, ...values: number[]): void;
}

export const TRACE_FILE = { noun: "a trace", start: /^\{"time":"[^"]+","operation":/ };

/** Writes a line of JSON for each operation, as it happens. */
export class Trace {
  private readonly output: Output;

  constructor(name: string) {
    this.output = new Output(name === "-" ? 1 : openOutputStream(hostPath(name)));
  }

  record(operation: string, path: Bytes, { details = {}, result }: Request, changed: RunSet): void {
    const blocks = changed
      .spans()
      .flatMap(({ start, count }) => Array.from({ length: count }, (_, index) => start + index));
    this.output.json({
      time: new Date().toISOString(),
      operation,
      path: decode(path),
      arguments: details,
      result,
      blocks,
    });
    this.output.flush();
  }
}

const ERRNO: Record<string, number | undefined> = constants.errno;

export function errnoOf(code: string): number {
  return ERRNO[code] ?? constants.errno.EIO;
}

/** Wraps operations so that every request gets a reply, whatever is thrown: a client would hang without one. */
export class Dispatcher {
  constructor(
    private readonly mount: Mount,
    private readonly fuse: Libfuse,
    private readonly console: Console,
    private readonly trace: Trace | undefined,
  ) {}

  callbacksFor(operations: Readonly<Record<string, Operation>>): Record<string, Callback> {
    const wrap = ([name, operation]: [string, Operation]): [string, Callback] => [
      name,
      {
        parameters: `pp${operation.parameters}`,
        run: (handle, ...values) =>
          this.dispatch(name, operation, handle, values.splice(operation.nodeIsSecond ? 1 : 0, 1)[0]!, values),
      },
    ];
    return Object.fromEntries(Object.entries(operations).map(wrap));
  }

  /** Runs work that no client is waiting for. A failure is printed as a warning, and the mount continues. */
  attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.console.warn(error instanceof Error ? error.message : String(error));
    }
  }

  private dispatch(name: string, operation: Operation, handle: number, id: number, values: number[]): void {
    const { mount, trace } = this;
    const changed = (mount.volume.disk.changedBlocks = trace && new RunSet());
    let request: Request | undefined;
    let path: Bytes | undefined;
    try {
      request = new Request(handle, mount.nodes.get(id));
      path = trace && request.node.path;
      // An offset past 2^53 arrives as a bigint.
      operation.run(request, ...values.map(Number));
    } catch (error) {
      const code = codeOf(error) ?? "EIO";
      changed?.clear();
      if (request) request.result = code;
      if (!(error instanceof InodekitError) || error.kind !== "request") this.tell(name, request, error);
      this.fuse.fuse_reply_err(handle, errnoOf(code));
    }
    if (!trace || !request || !path || !changed) return;
    const traced = request;
    const fullPath = request.name === undefined ? path : joinPath(path, request.name);
    this.attempt(() => trace.record(name === "readdirplus" ? "readdir" : name, fullPath, traced, changed));
  }

  private tell(name: string, request: Request | undefined, error: unknown): void {
    const cause = error instanceof Error ? error.message : String(error);
    this.console.warn(`${name} ${decode(request?.node.path ?? ROOT_PATH)}: ${cause}`);
    if (isDamage(error)) this.attempt(() => this.mount.noteDamage());
  }
}

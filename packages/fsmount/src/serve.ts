import { statSync } from "node:fs";
import type { Console } from "@inodekit/cli";
import {
  type accessOf,
  namingSubject,
  decode,
  forNode,
  type HostPath,
  joinPath,
  Mount,
  type MountOptions,
  realPath,
  refusal,
} from "@inodekit/core/for-mount";
import { type Callback, Channel } from "./channel";
import { Dispatcher, Trace } from "./dispatch";
import { attributeOperationsFor } from "./extended-attributes";
import { holeOperationsFor } from "./holes";
import { loadLibfuse } from "./libfuse";
import { operationsFor } from "./operations";
import { CONNECTION, OWN_UMASK, UNWANTED_CAPABILITIES } from "./structs";

const TICK_MILLISECONDS = 100;

export interface ServeOptions {
  readonly image: HostPath;
  readonly directory: HostPath;
  readonly readOnly: boolean;
  readonly accessTimes: MountOptions["accessTimes"];
  /** Options that are passed to libfuse unchanged. */
  readonly fuseOptions: readonly string[];
  readonly trace: string | undefined;
  readonly access: ReturnType<typeof accessOf>;
  readonly console: Console;
  onReady(): void;
}

function mountPointFor({ image, directory }: ServeOptions): HostPath {
  return namingSubject(decode(directory), () => {
    const real = realPath(directory);
    if (!statSync(forNode(real)).isDirectory()) throw refusal("ENOTDIR", "is not a directory");
    if (namingSubject(decode(image), () => realPath(image)).startsWith(joinPath(real, ""))) {
      throw refusal(
        "EINVAL",
        "contains the image, so the mount would hide the image's journal; choose another directory",
      );
    }
    return real;
  });
}

/** The two calls that have no reply, or no request to reply to. */
function housekeeping(mount: Mount, channel: Channel, onStarted: () => void): Record<string, Callback> {
  const { fuse } = channel;
  const unwanted = Object.values(UNWANTED_CAPABILITIES).reduce((all, bit) => all | bit);
  return {
    init: {
      parameters: "pp",
      run(_, connection) {
        // The kernel itself truncates on open and clears set-ID bits. It sends each of these as an ordinary setattr.
        const { want } = CONNECTION.read(channel.structAt(connection, CONNECTION));
        fuse.koffi.encode(
          BigInt(connection),
          CONNECTION.fields.want.offset,
          "uint32_t",
          ((want & ~unwanted) | OWN_UMASK) >>> 0,
        );
        onStarted();
      },
    },
    forget: {
      parameters: "ppp",
      run(handle, id, lookups) {
        mount.forget(id, lookups);
        fuse.fuse_reply_none(handle);
      },
    },
  };
}

/** Mounts, serves until the unmount or a signal, and commits. */
export function serve(options: ServeOptions): void {
  const { image, readOnly, console } = options;
  const channel = new Channel(loadLibfuse());
  const directory = mountPointFor(options);
  const mount = new Mount(image, { ...options.access, readOnly, accessTimes: options.accessTimes });
  try {
    const trace = options.trace === undefined ? undefined : new Trace(options.trace);
    const dispatcher = new Dispatcher(mount, channel.fuse, console, trace);
    let isStarted = false;
    const callbacks = {
      ...dispatcher.callbacksFor(operationsFor(mount, channel, trace !== undefined)),
      ...dispatcher.callbacksFor(attributeOperationsFor(mount, channel)),
      ...dispatcher.callbacksFor(holeOperationsFor(mount, channel)),
      ...housekeeping(mount, channel, () => (isStarted = true)),
    };
    const naming = [`fsname=${realPath(image)}`, "subtype=inodekit"];
    channel.mount(directory, [...naming, "auto_unmount", readOnly ? "ro" : "rw", ...options.fuseOptions], callbacks);
    if (channel.serve(-1) && isStarted) {
      mount.noteMounted();
      options.onReady();
      while (channel.serve(TICK_MILLISECONDS)) dispatcher.attempt(() => mount.commitIfDue());
    }
    // Unmounting can take a moment, and the data should not have to wait for it.
    mount.commit();
  } finally {
    mount.close();
    channel.unmount();
  }
}

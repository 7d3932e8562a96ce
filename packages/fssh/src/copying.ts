import {
  copyToHost,
  copyToImage,
  hostPath,
  identityOf,
  imagePath,
  joinPath,
  refusal,
  scanSources,
  statIfPresent,
  type Steps,
  type TransferOptions,
} from "@inodekit/core";
import type { Call, ShellCommand } from "./command";
import { cat } from "./looking";
import type { Word } from "./script";

function optionsFor({ session, options }: Call): TransferOptions {
  return {
    preserve: options.has("p"),
    gate: session.gate,
    hold: session.pending.hold,
    onNumbered: (from, to) => session.console.out.line(`${from} -> ${to}`),
    onMissed: (message) => {
      throw refusal("EPERM", message);
    },
  };
}

function copyIn(call: Call, host: Word, inImage: Word): Steps {
  const { session } = call;
  const options = optionsFor(call);
  const path = hostPath(host.text);
  session.pending.publishFor(path, true);
  const stats = statIfPresent(session.file);
  const avoid = stats && { identity: identityOf(stats), onSkipped: session.console.warn };
  const nodes = scanSources([{ kind: "host", path }], {
    recursive: statIfPresent(path)?.isDirectory(),
    avoid,
    attributes: options.preserve,
    warn: session.console.warn,
  });
  return copyToImage(nodes, session.volume, imagePath(session.path(inImage)), options);
}

function copyOut(call: Call, inImage: Word, host: Word): Steps {
  if (host.text === "-" || host.text === "/dev/stdout") return cat({ ...call, words: [inImage] });
  const { session } = call;
  const nodes = session.paths([inImage]).flatMap((path) => {
    const recursive = session.image.statSync(path).isDirectory();
    return scanSources([{ kind: "image", volume: session.volume, path: imagePath(path) }], {
      recursive,
      attributes: call.options.has("p"),
    });
  });
  const path = hostPath(host.text);
  session.pending.publishFor(path, false);
  for (const node of nodes) if (node.children) session.pending.publishFor(joinPath(path, node.name), false);
  return copyToHost(nodes, path, optionsFor(call));
}

const SHARED = { options: "rp", operands: [2, 2] } as const;

export const COPYING_COMMANDS: ShellCommand[] = [
  {
    ...SHARED,
    names: ["copyin"],
    synopsis: "[-p] HOST PATH",
    description: "Copy a host file or folder in; -p keeps modes, owners and times",
    writes: true,
    hostOperand: 0,
    run: (call) => copyIn(call, call.words[0]!, call.words[1]!),
  },
  {
    ...SHARED,
    names: ["write"],
    synopsis: "[-p] PATH HOST",
    description: "As copyin, with the operands the other way round",
    writes: true,
    hostOperand: 1,
    run: (call) => copyIn(call, call.words[1]!, call.words[0]!),
  },
  {
    ...SHARED,
    names: ["copyout", "read"],
    synopsis: "[-p] PATH HOST",
    description: "Copy a file or directory out to the host",
    hostOperand: 1,
    run: (call) => copyOut(call, call.words[0]!, call.words[1]!),
  },
];

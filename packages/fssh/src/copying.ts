import { type CopyDestination, type CopyOptions, type CopySource, InodekitError } from "@inodekit/core";
import { copySteps, type Steps } from "@inodekit/core/internal";
import type { Call, ShellCommand } from "./command";
import { cat } from "./looking";
import type { Word } from "./script";

function* copy(
  { session, options }: Call,
  sources: CopySource[],
  destination: CopyDestination,
  own?: CopyOptions,
): Steps {
  const { out, warn } = session.console;
  const { missed, numbers } = yield* copySteps(sources, destination, {
    preserve: options.has("p"),
    script: session.pending,
    onWarning: warn,
    ...own,
  });
  if (missed[0] !== undefined) throw new InodekitError("request", "EPERM", missed[0]);
  out.lines(numbers.map(({ source, destination: to }) => `${source} -> ${to}`));
}

function copyIn(call: Call, { text }: Word, inImage: Word): Steps {
  // Standard input may be the script itself.
  return copy(call, [text === "-" ? "./-" : text], { image: call.session.image, path: call.session.path(inImage) });
}

function copyOut(call: Call, inImage: Word, host: Word): Steps {
  if (host.text === "-" || host.text === "/dev/stdout") return cat({ ...call, words: [inImage] });
  const { image } = call.session;
  return copy(
    call,
    call.session.paths([inImage]).map((path) => ({ image, path })),
    host.text,
  );
}

function copyWithin({ session, words, options }: Call): Steps {
  const { image } = session;
  const sources = session.paths(words.slice(0, -1)).map((path) => ({ image, path }));
  const recursive = ["r", "R", "a"].some((letter) => options.has(letter));
  const own = {
    recursive,
    script: undefined,
    noClobber: options.has("n"),
    preserve: options.has("p") || options.has("a"),
  };
  return copy({ session, words, options }, sources, { image, path: session.path(words.at(-1)!) }, own);
}

const SHARED = { options: "rp", operands: [2, 2] } as const;

export const COPYING_COMMANDS: ShellCommand[] = [
  {
    names: ["cp"],
    synopsis: "[-rpn] PATH... TARGET",
    description: "Copy within the image, as cp does",
    options: "rRapnf",
    operands: [2, Infinity],
    writes: true,
    run: copyWithin,
  },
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

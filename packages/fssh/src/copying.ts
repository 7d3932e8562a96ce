import { existsSync } from "node:fs";
import { outputName } from "@inodekit/cli";
import { type CopyDestination, type CopyOptions, type CopySource, InodekitError } from "@inodekit/core";
import { copySteps, type Steps } from "@inodekit/core/internal";
import type { Arguments, Call, ShellCommand } from "./command";
import { cat } from "./inspecting";
import type { Word } from "./words";

function* copy(
  { session, options }: Call,
  sources: CopySource[],
  destination: CopyDestination,
  own?: CopyOptions,
): Steps {
  const { out, warn } = session.console;
  const { missed, numbers } = yield* copySteps(sources, destination, {
    preserve: options.has("p"),
    force: options.has("f"),
    script: session.pending,
    onWarning: warn,
    ...own,
  });
  if (missed[0] !== undefined) throw new InodekitError("request", "EPERM", missed[0]);
  out.lines(numbers.map(({ source, destination: to }) => `${source} -> ${to}`));
}

function hostPathOf({ text, pattern }: Word): string {
  if (pattern === undefined || !/[*?]/.test(text) || existsSync(text)) return text;
  throw new InodekitError(
    "request",
    "EINVAL",
    `${text}: wildcards match only in the image; name the host file, in quotes if necessary`,
  );
}

/** Whether a command copies standard input into the image. */
export function readsInput({ writes, hostOperand }: ShellCommand, { words }: Arguments): boolean {
  return writes === true && hostOperand !== undefined && words[hostOperand]?.text === "-";
}

function copyIn(call: Call, host: Word, inImage: Word): Steps {
  if (host.text === "-" && existsSync("-"))
    throw new InodekitError(
      "request",
      "EINVAL",
      '"-" may mean standard input or the file of that name; write ./- for the file',
    );
  return copy(call, [hostPathOf(host)], { image: call.session.image, path: call.session.onePath(inImage) });
}

function copyOut(call: Call, inImage: Word, host: Word): Steps {
  if (outputName(host.text) === "-") return cat({ ...call, words: [inImage] });
  const { image } = call.session;
  return copy(
    call,
    call.session.trees([inImage]).map((path) => ({ image, path })),
    hostPathOf(host),
  );
}

function copyWithin({ session, words, options }: Call): Steps {
  const { image } = session;
  const recursive = ["r", "R", "a"].some((letter) => options.has(letter));
  const sources = session[recursive ? "trees" : "paths"](words.slice(0, -1)).map((path) => ({ image, path }));
  const own = {
    recursive,
    script: undefined,
    noClobber: options.has("n"),
    preserve: options.has("p") || options.has("a"),
  };
  return copy({ session, words, options }, sources, { image, path: session.onePath(words.at(-1)!) }, own);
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
    description: "Copy a host file or directory into the image; -p keeps modes, owners and times",
    writes: true,
    hostOperand: 0,
    run: (call) => copyIn(call, call.words[0]!, call.words[1]!),
  },
  {
    ...SHARED,
    names: ["write"],
    synopsis: "[-p] PATH HOST",
    description: "The same as copyin, with the operands in reverse order",
    writes: true,
    hostOperand: 1,
    run: (call) => copyIn(call, call.words[1]!, call.words[0]!),
  },
  {
    ...SHARED,
    names: ["copyout", "read"],
    synopsis: "[-pf] PATH HOST",
    description: "Copy a file or directory to the host; -f also replaces an image or a read-only file",
    options: "rpf",
    hostOperand: 1,
    run: (call) => copyOut(call, call.words[0]!, call.words[1]!),
  },
];

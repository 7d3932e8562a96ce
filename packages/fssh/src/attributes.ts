import { UsageError } from "@inodekit/cli";
import type { Arguments, Call, ShellCommand } from "./command";

/** The encodings in which getfattr prints a value and setfattr reads it. */
const ENCODINGS = new Map<string, (value: Buffer) => string>([
  ["text", (value) => `"${value.toString("latin1").replace(/[^ -~]|["\\]/g, escaped)}"`],
  ["hex", (value) => `0x${value.toString("hex")}`],
  ["base64", (value) => `0s${value.toString("base64")}`],
]);

function escaped(character: string): string {
  return `\\${/["\\]/.test(character) ? character : character.charCodeAt(0).toString(8).padStart(3, "0")}`;
}

function encoded(value: Buffer, encoding: string | undefined): string {
  const trimmed = value.at(-1) === 0 ? value.subarray(0, -1) : value;
  const isText = !/\p{Cc}|\ufffd/u.test(trimmed.toString());
  if (encoding === undefined && isText) return `"${trimmed.toString().replace(/["\\]/g, escaped)}"`;
  return ENCODINGS.get(encoding ?? "base64")!(value);
}

function decoded(text: string): Buffer {
  const [, form, digits = ""] = /^0([xs])(.+)$/is.exec(text) ?? [];
  if (form) {
    const isHex = form.toLowerCase() === "x";
    if (!(isHex ? /^([\da-f]{2})+$/i : /^[a-z\d+/]+={0,2}$/i).test(digits))
      throw new UsageError(
        `setfattr: ${text} is not valid ${isHex ? "hexadecimal" : "base64"}; for text, write '"${text}"'`,
      );
    return Buffer.from(digits, isHex ? "hex" : "base64");
  }
  const pieces = text.replace(/^"(.*)"$/s, "$1").split(/\\([0-7]{1,3}|["\\])/);
  return Buffer.concat(
    pieces.map((piece, index) =>
      index % 2 === 1 && /\d/.test(piece) ? Buffer.of(parseInt(piece, 8)) : Buffer.from(piece),
    ),
  );
}

/** The regular expression of -m, where "-" matches every name. */
function namePattern({ options }: Arguments): RegExp {
  const source = options.get("m") ?? "-";
  const unreadable = new UsageError(`getfattr: -m ${source} is not a regular expression that fssh can read`);
  // JavaScript would read a POSIX class as a set of its letters.
  if (/\[:\w+:\]/.test(source)) throw unreadable;
  try {
    return new RegExp(source === "-" ? "" : source);
  } catch {
    throw unreadable;
  }
}

function validateGetfattr(given: Arguments): void {
  const encoding = given.options.get("e");
  if (encoding !== undefined && !ENCODINGS.has(encoding))
    throw new UsageError(`getfattr: there is no encoding "${encoding}"; choose text, hex or base64`);
  if (encoding !== undefined && encoding !== "text" && given.options.has("only-values"))
    throw new UsageError("getfattr: --only-values prints the bytes as they are; leave out -e");
  namePattern(given);
}

function getfattr({ session, words, options }: Call): void {
  const { image, console } = session;
  const following = { followSymlinks: !options.has("h") };
  const [named, pattern] = [options.get("n"), namePattern({ words, options })];
  for (const path of session.paths(words)) {
    const names = named === undefined ? image.listAttributesSync(path, following) : [named];
    const shown = names.filter((name) => pattern.test(name));
    const valueOf = (name: string): Buffer => image.getAttributeSync(path, name, following);
    if (options.has("only-values")) for (const name of shown) console.out.bytes(valueOf(name));
    else if (shown.length > 0)
      console.out.lines([
        `# file: ${path}`,
        ...shown.map((name) => `${name}=${encoded(valueOf(name), options.get("e"))}`),
        "",
      ]);
  }
}

function validateSetfattr({ options }: Arguments): void {
  const [set, removed] = [options.get("n"), options.get("x")];
  if ((set === undefined) === (removed === undefined) || (removed !== undefined && options.has("v")))
    throw new UsageError("setfattr: give -n NAME -v VALUE to set an attribute, or -x NAME to remove one");
  decoded(options.get("v") ?? "");
}

function setfattr({ session, words, options }: Call): void {
  const following = { followSymlinks: !options.has("h") };
  const [set, removed] = [options.get("n"), options.get("x")];
  for (const path of session.paths(words)) {
    if (set === undefined) session.image.removeAttributeSync(path, removed!, following);
    else session.image.setAttributeSync(path, set, decoded(options.get("v") ?? ""), following);
  }
}

export const ATTRIBUTE_COMMANDS: ShellCommand[] = [
  {
    names: ["getfattr"],
    synopsis: "[-h] [-n NAME] [-e text|hex|base64] PATH...",
    description: "Show extended attributes; with -h, those of a symlink itself",
    options: "dhn:e:m:",
    longOptions: ["only-values"],
    operands: [1, Infinity],
    takesLastValue: true,
    validate: validateGetfattr,
    run: getfattr,
  },
  {
    names: ["setfattr"],
    synopsis: "[-h] -n NAME [-v VALUE] PATH... | -x NAME PATH...",
    description: "Set an extended attribute, or with -x remove it",
    options: "hn:v:x:",
    operands: [1, Infinity],
    writes: true,
    validate: validateSetfattr,
    run: setfattr,
  },
];

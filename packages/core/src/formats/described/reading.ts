import type { Document, Node, Scalar } from "yaml";
import type { z } from "zod";
import { namingSubject, InodekitError, refusal } from "../../base/errors";
import { KIB, listed } from "../../base/quantities";
import { decode, printable } from "../../base/text";
import { decodeTextFile } from "../../base/typed-text";
import { readBytes } from "../../device/device";
import { readingFile } from "../../device/regular-file";
import { hostNameOf, type HostPath } from "../../host/path";
import type { Format } from "../../seam/format";
import { type Blame, describedFormat, withBlame } from ".";
import { requireSameGeometry } from "./earlier/geometry";
import { requireSameLayout } from "./earlier/structs";
import { variantsOf } from "./editions";
import { advice, type KeyPath, Mistake } from "./mistake";
import type { Description } from "./schema";
import { Shapes } from "./shapes";
import { readValuesAsC, yaml } from "./yaml-values";

// The schema is loaded only for a user's description, so that the other formats start quickly.
const wholeSchema = (): typeof import("./schema").SCHEMA => (require("./schema") as typeof import("./schema")).SCHEMA;

const MAX_BYTES = 64 * KIB;
const MAX_LEVELS = 16;
const MAX_ALIASES = 50;
const MAX_EDITIONS = 16;

/** A number with a leading zero is compared by its spelling, as YAML gives it the wrong value. */
function keyOf({ value, source = "" }: Scalar): string {
  return /^0\d/.test(source) ? source : String(value);
}

/** A description's text, parsed, with the means to find the line of any value in it. */
class Source {
  readonly document: Document;
  private readonly lines = new (yaml().LineCounter)();

  constructor(
    private readonly label: string,
    text: string,
  ) {
    this.requireShallow(text);
    this.document = yaml().parseDocument(text, {
      lineCounter: this.lines,
      prettyErrors: false,
      intAsBigInt: true,
      schema: "core",
      logLevel: "silent",
      // The keys 1 and "1" differ in YAML, but one would replace the other here.
      uniqueKeys: (a, b) => a === b || (yaml().isScalar(a) && yaml().isScalar(b) && keyOf(a) === keyOf(b)),
    });
    const [error] = [...this.document.errors, ...this.document.warnings];
    if (error)
      throw this.refusalAt(
        this.lineAt(error.pos[0]),
        `${error.message.split("\n")[0]}; ${YAML_ADVICE[error.code] ?? USUAL_ADVICE}`,
      );
    readValuesAsC(this.document, text, (offset, message) => this.refusalAt(this.lineAt(offset), message));
  }

  /** The text of a scalar as it was written, if YAML took it for a number. */
  spellingOfNumber(path: KeyPath): string | undefined {
    const { node, isWhole } = this.find(path);
    return isWhole && yaml().isScalar(node) && typeof node.value === "number" ? node.source : undefined;
  }

  refusalAt(line: number, message: string): InodekitError {
    const error = refusal("EINVAL", `${this.label}: line ${line}: ${message}`);
    error.hasSubject = true;
    return error;
  }

  /**
   * Makes the error for a mistake. Its line is that of the key in the edition, or else of the key in the base
   * description, or else of the nearest enclosing key that exists.
   */
  blame({ path, message, lineWithin }: Mistake, within: KeyPath = []): InodekitError {
    const own = this.find([...within, ...path]);
    const { node, key, isWhole } = own.isWhole ? own : this.find(path);
    const isBlock = yaml().isScalar(node) && node.type?.startsWith("BLOCK") === true;
    const line = this.lineAt((key ?? node)?.range?.[0] ?? 0) + (isWhole ? Number(isBlock) + lineWithin : 0);
    const where = [...within, ...path].filter((step) => typeof step === "string").join(".");
    return this.refusalAt(line, where === "" ? message : `${where}: ${message}`);
  }

  private find(path: KeyPath): { node: Node | undefined; key?: Node | undefined; isWhole: boolean } {
    const { isAlias, isMap, isScalar, isSeq } = yaml();
    let found: ReturnType<Source["find"]> = { node: this.document.contents ?? undefined, isWhole: true };
    for (const step of path) {
      const node = isAlias(found.node) ? found.node.resolve(this.document) : found.node;
      const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
      const child = (pair ? pair.value : isSeq(node) ? node.items[Number(step)] : undefined) as Node | undefined;
      if (!pair && !child) return { ...found, isWhole: false };
      found = { node: child, key: pair?.key as Node | undefined, isWhole: true };
    }
    return found;
  }

  private lineAt(offset: number): number {
    return Math.max(1, this.lines.linePos(offset).line);
  }

  /** Runs before the parser, which would overflow its stack on deeply nested text. */
  private requireShallow(text: string): void {
    let depth = 0;
    text.split("\n").forEach((row, index) => {
      const indent = /^(?: *[-?:] )* */.exec(row)![0];
      let most = indent.replaceAll(" ", "").length + Math.floor(indent.length / 8);
      for (const [bracket] of row.replace(/(^|\s)#.*/, "").matchAll(/[[\]{}]/g)) {
        depth = Math.max(0, depth + ("[{".includes(bracket) ? 1 : -1));
        most = Math.max(most, depth);
      }
      if (most > MAX_LEVELS)
        throw this.refusalAt(index + 1, `it is nested more than ${MAX_LEVELS} deep, which is the limit`);
    });
  }
}

const USUAL_ADVICE = 'check its indentation, and put quotes around a value that contains ": " or starts with a bracket';
const YAML_ADVICE: Record<string, string> = {
  TAB_AS_INDENT: "indent with spaces",
  DUPLICATE_KEY: "keep one of the two",
  TAG_RESOLVE_FAILED: "a description is only data, so leave the tag out",
  MULTIPLE_DOCS: "put only one description in a file",
};

/** The keys that the schema allows at a place. */
function keysAt(path: KeyPath): string[] {
  let schema: z.core.$ZodType | undefined = wholeSchema();
  const unwrapped = (
    type: z.core.$ZodType | undefined,
  ): { shape?: Record<string, z.core.$ZodType>; valueType?: z.core.$ZodType } => {
    // oxlint-disable-next-line no-underscore-dangle
    const definition = type?._zod.def as { innerType?: z.core.$ZodType; options?: z.core.$ZodType[] } | undefined;
    const inner = definition?.innerType ?? definition?.options?.at(-1);
    return inner ? unwrapped(inner) : ((definition ?? {}) as ReturnType<typeof unwrapped>);
  };
  for (const step of path) schema = unwrapped(schema).shape?.[step] ?? unwrapped(schema).valueType;
  return Object.keys(unwrapped(schema).shape ?? {});
}

function mistakeFor(issue: z.core.$ZodIssue, above: KeyPath = []): Mistake {
  const path = [...above, ...(issue.path as KeyPath)];
  if (issue.code === "unrecognized_keys") {
    const key = issue.keys[0]!;
    return new Mistake([...path, key], `there is no such key; ${advice(key, keysAt(path))}`);
  }
  if (issue.code === "invalid_value")
    return new Mistake(
      path,
      `${JSON.stringify(issue.input ?? null)} is not allowed here; use ${listed(issue.values.map(String), "or")}`,
    );
  if (issue.code === "invalid_key") return new Mistake(path, "this key is too long; shorten it");
  if (issue.code !== "invalid_union")
    return new Mistake(path, issue.message.replace(/^Invalid input: /, "").toLowerCase());
  const firsts = issue.errors.map(([first]) => first!);
  const mostSpecific =
    firsts.find((each) => each.path.length > 0 || each.code === "unrecognized_keys") ??
    firsts.find((each) => each.code !== "invalid_type");
  if (mostSpecific) return mistakeFor(mostSpecific, path);
  const kinds = firsts
    .map((each) => (each.code === "invalid_type" ? each.expected : ""))
    .map(
      (kind) =>
        ({ number: "a whole number", int: "a whole number", string: "text", array: "a list" })[kind as string] ?? kind,
    );
  return new Mistake(path, `it must be ${listed(kinds, "or")}`);
}

function textOf(path: HostPath): string {
  return namingSubject(decode(path), () =>
    readingFile(path, (file) => {
      if (file.size > MAX_BYTES)
        throw refusal("EFBIG", `has ${file.size} bytes, and a description may have ${MAX_BYTES}; name a YAML file`);
      return decodeTextFile(readBytes(file, 0, file.size));
    }),
  );
}

function validated(source: Source): Description {
  let data: unknown;
  try {
    data = source.document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch (error) {
    throw source.refusalAt(
      1,
      `${(error as Error).message}; an anchor may be used up to ${MAX_ALIASES} times, after it is set`,
    );
  }
  const version = (data as { version?: unknown } | null)?.version;
  if (version !== 1) {
    const fault =
      version === undefined
        ? "it has no version; start it with version: 1"
        : `this release reads only version 1, not ${JSON.stringify(version)}`;
    throw source.blame(new Mistake(version === undefined ? [] : ["version"], fault));
  }
  const { data: description, error } = wholeSchema().safeParse(data, { reportInput: true });
  if (error) throw source.blame(mistakeFor(error.issues[0]!));
  if (Object.keys(description.editions ?? {}).length > MAX_EDITIONS)
    throw source.blame(new Mistake(["editions"], `there are more than ${MAX_EDITIONS}, which is the limit`));
  return description;
}

/** An array holds the magic number's text, so a number such as 0x41 would be stored as the digits "65". */
function requireMagicAsWritten(source: Source, key: string | undefined, { values, members }: Shapes): void {
  const [path, magic] = [["superblock", "magic"], values.superblock?.magic];
  const spelling = source.spellingOfNumber(key === undefined ? path : ["editions", key, ...path]);
  if (spelling === undefined || spelling === String(magic)) return;
  const member = members.magic;
  if (member?.length !== undefined)
    throw new Mistake(
      path,
      `${member.name} is an array, which holds text, but ${spelling} is a number; put the text in quotes, or declare an integer`,
    );
}

/** The formats that a file describes. Every mistake that can be found without an image is found now. */
export function formatsIn(path: HostPath): Format[] {
  const source = new Source(decode(path), textOf(path));
  const name = printable(decode(hostNameOf(path)).replace(/\.\w+$/, ""));
  return variantsOf(validated(source), name).map((variant) => {
    const blame: Blame = (mistake) => source.blame(mistake, variant.key === undefined ? [] : ["editions", variant.key]);
    const shapes = withBlame(blame, () => new Shapes(variant.values));
    withBlame(blame, () => {
      requireMagicAsWritten(source, variant.key, shapes);
      if (variant.values.strict_c) return;
      requireSameLayout(shapes);
      requireSameGeometry(shapes);
    });
    const format = describedFormat(variant, blame, shapes);
    format.requireValid();
    return format;
  });
}

// Every options object and operand that a caller gives is read through a schema, before anything else is done.
import { type InodekitError, refusal } from "../base/errors";
import { counted, listed } from "../base/quantities";
import { nearestWord } from "../base/spelling";
import { isRecord, type Kind, shown, wrongKind } from "./option-kinds";
import { type Conflicts, isDefaultOption, SHARED_OPTIONS, type SharedOption } from "./shared-options";

/** A kind for each key of an interface. The type checker rejects a missing key, a surplus key and a wrong kind. */
export type Schema<Shape> = { readonly [Key in keyof Required<Shape>]: Kind<NonNullable<Shape[Key]>> };

type Kinds = Readonly<Record<string, Omit<Kind<unknown>, "exactType">>>;

/** What other libraries and tools call our options. */
const SYNONYMS: Readonly<Record<string, string>> = {
  dryRun: "dry simulate",
  exclude: "ignore filter",
  expect: "expected reference from",
  format: "type fsType",
  from: "root rootDirectory source sources directory",
  noClobber: "overwrite clobber errorOnExist",
  path: "file output",
  preserve: "preserveTimestamps",
  views: "inode bitmap block at map",
  writable: "readOnly write",
};

function publicNames(kinds: Kinds): string[] {
  return Object.keys(kinds).filter((name) => !kinds[name]!.isInternal);
}

function synonymIn(kinds: Kinds, key: string): string | undefined {
  return publicNames(kinds).find((name) => SYNONYMS[name]?.split(" ").includes(key));
}

function adviceFor(key: string, kinds: Kinds): string {
  const names = publicNames(kinds);
  const synonym = synonymIn(kinds, key);
  if (synonym) return `use ${synonym}`;
  const nearest = nearestWord(key, names);
  return nearest ? `write ${nearest}` : `leave it out, or use ${listed(names, "or")}`;
}

/**
 * Copies the keys of a schema from an object, each in its normal form. Every other key that has a value goes to
 * `onOther`, which throws unless the key is harmless. Inherited keys count, as they would for a plain read.
 */
function readKeys(
  kinds: Kinds,
  given: Record<string, unknown>,
  nameOf: (key: string) => string,
  onOther: (key: string, value: unknown) => void,
): Record<string, unknown> {
  const read: Record<string, unknown> = {};
  for (const [key, kind] of Object.entries(kinds)) {
    const value = given[key];
    if (value !== undefined && (value !== null || kind.refusesNull)) read[key] = kind.read(value, nameOf(key));
  }
  for (const key in given) {
    if (!Object.hasOwn(kinds, key) && given[key] !== undefined && given[key] !== null) onOther(key, given[key]);
  }
  return read;
}

/** Returns the function that checks one call's options. Its result holds only the options of that call. */
export function optionsReader<Options extends object>(
  call: string,
  schema: Schema<Options>,
  conflicts: Conflicts = {},
): (given: unknown) => Options {
  const kinds: Kinds = schema;
  const nameOf = (key: string): string => `the option ${key}`;
  const noOption = (key: string, advice: string): InodekitError =>
    refusal("EINVAL", `${call} has no option ${key}; ${advice}`);
  return (given) => {
    if (given === undefined || given === null) return {} as Options;
    if (!isRecord(given)) throw wrongKind(`the options of ${call}`, "an object", given);
    return readKeys(kinds, given, nameOf, (key, value) => {
      if (!Object.hasOwn(SHARED_OPTIONS, key)) throw noOption(key, adviceFor(key, kinds));
      const [kind, ...calls] = SHARED_OPTIONS[key as SharedOption];
      const takenBy = listed(calls, "and");
      const normal = value === false ? value : kind.read(value, `${nameOf(key)} of ${takenBy}`);
      if (!conflicts[key as SharedOption]?.(normal, given)) return;
      const synonym = synonymIn(kinds, key);
      throw noOption(key, `it belongs to ${takenBy}, so ${synonym ? `use ${synonym}` : "leave it out"} here`);
    }) as Options;
  };
}

export interface ObjectRules<Shape> {
  readonly required?: readonly (keyof Shape & string)[];
  /** Whether a key outside the schema can be ignored. */
  readonly isHarmless?: (key: string, all: Readonly<Record<string, unknown>>) => boolean;
  /** Whether a key outside the schema is an option in the wrong place. */
  readonly isOption?: (key: string) => boolean;
}

/** The kind of an operand, or of an object within the options. */
export function objectOf<Shape extends object>(
  schema: Schema<Shape>,
  { required = [], isHarmless, isOption }: ObjectRules<Shape> = {},
): Kind<Shape> {
  const kinds: Kinds = schema;
  const shape = `{ ${Object.keys(kinds).join(", ")} }`;
  return {
    read(given, name) {
      if (!isRecord(given)) throw wrongKind(name, `an object such as ${shape}`, given);
      const missing = required.find((key) => given[key] === undefined || given[key] === null);
      if (missing) throw refusal("EINVAL", `${name} lacks the key ${missing}; write ${shape}`);
      const onOther = (key: string, value: unknown): void => {
        if (isDefaultOption(key, value) || isHarmless?.(key, given)) return;
        const advice = isOption?.(key) ? "it belongs among the options of a call" : adviceFor(key, kinds);
        throw refusal("EINVAL", `${name} has no key ${key}; ${advice}`);
      };
      return readKeys(kinds, given, (key) => `${key} in ${name}`, onOther) as Shape;
    },
  };
}

/** `map` and `forEach` pass an element, its index and the array, and only the element is meant for the call. */
function isFromArrayMethod(all: IArguments): boolean {
  const array: unknown = all[2];
  return all.length === 3 && typeof all[1] === "number" && Array.isArray(array) && array[all[1]] === all[0];
}

/** Returns `last`, which is the last of the `count` arguments that a call takes, and refuses any argument after it. */
export function lastArgument<Value>(last: Value, all: IArguments, count: number): Value {
  if (isFromArrayMethod(all)) return count === 1 ? last : (undefined as Value);
  for (let index = count; index < all.length; index++) {
    if (all[index] === undefined || all[index] === null) continue;
    const surplus = `argument ${index + 1} is ${shown(all[index])}`;
    throw refusal("EINVAL", `the call takes at most ${counted(count, "argument")}, but ${surplus}; leave it out`);
  }
  return last;
}

// The kinds of value that an option can have.
import { type InodekitError, refusal } from "../base/errors";
import { listed } from "../base/quantities";

export interface Kind<Value> {
  /** Checks a value that came from the caller, and returns it in its normal form. Messages call it `name`. */
  readonly read: (value: unknown, name: string) => Value;
  /** Null is refused. For every other kind, null means that the option is absent. */
  readonly refusesNull?: boolean;
  /** Only the tools pass the option, so messages do not suggest it. */
  readonly isInternal?: boolean;
  /** Never set. It makes the type checker reject a kind whose type is narrower than the option's declared type. */
  readonly exactType?: (value: Value) => void;
}

/** The class of an object, such as "Object", "URL" or "AsyncFunction". Unlike `instanceof`, it works across realms. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** Whether a value is an object that holds its data as properties, unlike an array, a Map or a promise. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return ["Object", "Module"].includes(tagOf(value));
}

/** A short description of any value, for a message. */
export function shown(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "function" && (typeof value !== "object" || value === null)) return String(value);
  const tag = tagOf(value);
  const noun = ["Object", "Array", "Function"].includes(tag) ? tag.toLowerCase() : tag;
  return `${/^[aeio]/i.test(noun) ? "an" : "a"} ${noun}`;
}

export function wrongKind(name: string, expected: string, value: unknown): InodekitError {
  return refusal("EINVAL", `${name} must be ${expected}, not ${shown(value)}`);
}

export function kind<Value>(expected: string, accepts: (value: unknown) => boolean): Kind<Value> {
  return {
    read(value, name) {
      if (accepts(value)) return value as Value;
      throw wrongKind(name, expected, value);
    },
  };
}

/** A number counts as true unless it is 0. */
export const FLAG: Kind<boolean> = {
  read(value, name) {
    if (typeof value === "boolean" || typeof value === "number") return Boolean(value);
    throw wrongKind(name, "true or false", value);
  },
};

export const NUMBER = kind<number>("a number", (value) => typeof value === "number" && !Number.isNaN(value));

export const WHOLE_NUMBER = kind<number>(
  "a whole number from 0 up",
  (value) => Number.isSafeInteger(value) && (value as number) >= 0,
);

export const AMOUNT = kind<number>("a number from 0 up", (value) => Number.isFinite(value) && (value as number) >= 0);

export const TEXT = kind<string>("a string", (value) => typeof value === "string");

export const SIGNAL = kind<AbortSignal>(
  "an AbortSignal",
  (value) => typeof (value as Partial<AbortSignal>).throwIfAborted === "function",
);

// A path that is null is more likely a mistake than a request for the default, which may be the root.
export const HOST_PATH: Kind<string | URL> = {
  ...kind("a string or a file URL", (value) => typeof value === "string" || value instanceof URL),
  refusesNull: true,
};

export const IMAGE_PATH: Kind<string | Uint8Array> = {
  ...kind("a string or a Uint8Array", (value) => typeof value === "string" || value instanceof Uint8Array),
  refusesNull: true,
};

/** A generator function is refused, because calling it would not run its body. */
export function callback<Callback extends (...values: never[]) => unknown>(): Kind<Callback> {
  return kind("a function", (value) => typeof value === "function" && !tagOf(value).endsWith("GeneratorFunction"));
}

export function oneOf<const Choice extends string>(...choices: Choice[]): Kind<Choice> {
  const quotedChoices = choices.map((choice) => `"${choice}"`);
  return kind(listed(quotedChoices, "or"), (value) => choices.includes(value as Choice));
}

export function listOf<Item>(item: Kind<Item>): Kind<readonly Item[]> {
  return {
    read(value, name) {
      if (!Array.isArray(value)) throw wrongKind(name, "an array", value);
      return Array.from(value, (each, index) => item.read(each, `${name}[${index}]`));
    },
  };
}

export function oneOrListOf<Item>(item: Kind<Item>): Kind<Item | readonly Item[]> {
  return { read: (value, name) => (Array.isArray(value) ? listOf(item) : item).read(value, name) };
}

/** An option that only the tools pass. The type checker has already checked their values. */
export function internal<Value>(): Kind<Value> {
  return { read: (value) => value as Value, isInternal: true };
}

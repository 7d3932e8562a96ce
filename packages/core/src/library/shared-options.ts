// A program may pass one options object to several calls, so a call tolerates the options of the others. Each call
// lists as its "conflicts" the options that it must refuse instead, because they ask for an outcome that it cannot
// give.
import { FLAG, isRecord, kind, type Kind, listOf, NUMBER, TEXT } from "./option-kinds";
import { isImage } from "./operands";

const FUNCTION = kind("a function", (value) => typeof value === "function");
const OBJECT = kind("an object", isRecord);
const PATH = kind("a path", (value) => typeof value === "string" || typeof value === "object");
const ANYTHING = kind("anything", () => true);
const LIST = listOf(ANYTHING);

const BUILD = "buildImage";
const COPY = "copyFiles";

/**
 * The options that may be shared, each with its kind and the calls that take it. An option that is not listed here is
 * refused by every call that does not take it, so a new option needs no entry.
 */
export const SHARED_OPTIONS = {
  bigint: [FLAG, "statSync"],
  blocks: [NUMBER, BUILD],
  blockSize: [NUMBER, BUILD],
  bytesPerInode: [NUMBER, BUILD],
  checksum: [TEXT, "listFiles"],
  dereference: [FLAG, COPY],
  deviceTables: [LIST, BUILD],
  directory: [FLAG, "listFiles"],
  dryRun: [FLAG, "repairImage"],
  encoding: [TEXT, "the methods of Image"],
  exclude: [LIST, BUILD, COPY],
  expect: [PATH, "checkImage"],
  extra: [OBJECT, BUILD],
  features: [LIST, BUILD],
  fieldsAsText: [FLAG, "inspectImage"],
  filesOnly: [FLAG, "diffImages"],
  flag: [ANYTHING, "readFileSync", "writeFileSync"],
  flush: [FLAG, "writeFileSync"],
  followSymlinks: [FLAG, "the methods for extended attributes"],
  force: [FLAG, BUILD, COPY, "rmSync"],
  from: [PATH, BUILD],
  inodes: [NUMBER, BUILD],
  inodeSize: [NUMBER, BUILD],
  journalSize: [NUMBER, BUILD],
  label: [TEXT, BUILD, "setIdentitySync"],
  magic: [NUMBER, BUILD],
  maxRetries: [NUMBER, "rmSync"],
  mode: [ANYTHING, "writeFileSync", "mkdirSync"],
  noClobber: [FLAG, COPY],
  noCreate: [FLAG, "truncateFiles"],
  onCopy: [FUNCTION, COPY],
  onDamage: [FUNCTION, "listFiles"],
  optimise: [FLAG, "repairImage"],
  owner: [OBJECT, BUILD, COPY],
  path: [PATH, BUILD, "listFiles", "{ image, path }"],
  platform: [TEXT, BUILD],
  preen: [FLAG, "repairImage"],
  preserve: [FLAG, COPY],
  recursive: [FLAG, COPY, "listFiles", "rmSync"],
  reference: [PATH, "truncateFiles"],
  reserve: [NUMBER, BUILD],
  retryDelay: [NUMBER, "rmSync"],
  salvage: [FLAG, COPY],
  size: [NUMBER, BUILD],
  target: [TEXT, COPY],
  throwIfNoEntry: [FLAG, "statSync"],
  undoFile: [PATH, "repairImage"],
  update: [FLAG, COPY],
  uuid: [TEXT, BUILD, "setIdentitySync"],
  views: [OBJECT, "inspectImage"],
  wildcards: [FLAG, "listFiles", "{ image, path }"],
  withFileTypes: [FLAG, "readdirSync"],
  writable: [FLAG, "openImage"],
} as const satisfies Record<string, readonly [kind: Pick<Kind<unknown>, "read">, ...takenBy: string[]]>;

export type SharedOption = keyof typeof SHARED_OPTIONS;

/** Whether this value of another call's option would change the outcome. `all` is the whole options object. */
export type Conflict = (value: unknown, all: Readonly<Record<string, unknown>>) => boolean;

export type Conflicts = { readonly [Name in SharedOption]?: Conflict };

/** False and an empty list are the defaults, and ask for nothing. */
export function isSet(value: unknown): boolean {
  return value !== undefined && value !== null && value !== false && !(Array.isArray(value) && value.length === 0);
}

/** Whether a key is a shared option with a value that asks for nothing. For two of them, false is not the default. */
export function isDefaultOption(key: string, value: unknown): boolean {
  return Object.hasOwn(SHARED_OPTIONS, key) && !isSet(value) && key !== "dereference" && key !== "followSymlinks";
}

export function isOff(value: unknown): boolean {
  return value === false;
}

/** A conflict that exists only together with one of the call's own options. */
export function onlyWith(option: string, conflict: Conflict = isSet): Conflict {
  return (value, all) => Boolean(all[option]) && conflict(value, all);
}

function isImageFile(path: unknown): boolean {
  return typeof path === "string" ? isImage(path) : path instanceof URL;
}

/**
 * `path` is harmless as the image file that `buildImage` made, and as the root, which is the default of `listFiles`.
 */
export function isOtherPath(path: unknown): boolean {
  return path !== "/" && !isImageFile(path);
}

/**
 * A conflict for an option of `buildImage`. Next to a size, a source or the image's path, the option describes the
 * build and is harmless. Without any of those the object cannot have been written for a build, so the option is meant
 * for this call.
 */
export function isSetOutsideBuild(value: unknown, all: Readonly<Record<string, unknown>>): boolean {
  return isSet(value) && !["size", "blocks", "from"].some((name) => isSet(all[name])) && !isImageFile(all["path"]);
}

/** The same for a call that sets a file's size, where a size is no evidence of a build. */
export function isSetDespiteSize(value: unknown, all: Readonly<Record<string, unknown>>): boolean {
  return isSetOutsideBuild(value, { ...all, size: undefined });
}

function isOnlyBuildOption(option: SharedOption, all: Readonly<Record<string, unknown>>): boolean {
  const isOfBuild = ([name, [, ...takenBy]]: [string, readonly unknown[]]): boolean =>
    name !== option && name !== "path" && takenBy.includes(BUILD) && isSet(all[name]);
  return !Object.entries(SHARED_OPTIONS).some(isOfBuild) && !isImageFile(all["path"]);
}

/**
 * The conflict for `from`, which could be meant as a call's source or reference unless another option of a build is
 * present.
 */
export function isLoneSource(value: unknown, all: Readonly<Record<string, unknown>>): boolean {
  return isSet(value) && isOnlyBuildOption("from", all);
}

/**
 * The conflict for `size`, which could be meant as a file's size unless a format or another option of a build is
 * present.
 */
export function isLoneSize(value: unknown, all: Readonly<Record<string, unknown>>): boolean {
  return isSet(value) && !isSet(all["format"]) && isOnlyBuildOption("size", all);
}

/** The conflicts of every call that writes. */
export const WRITING: Conflicts = { dryRun: isSet, undoFile: isSet };

/** The conflicts of every call that changes an existing image. */
export const CHANGING: Conflicts = { ...WRITING, writable: isOff };

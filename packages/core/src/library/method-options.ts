// The options of the methods of Image. Each option that node:fs defines for a method is honoured or refused.
import { refusal } from "../base/errors";
import type { Identity } from "../seam/capabilities";
import type { Mode, WriteFileOptions } from "./node-options";
import { FLAG, kind, type Kind, TEXT, WHOLE_NUMBER } from "./option-kinds";
import { COMMON_OPTIONS, type CommonOptions } from "./options";
import { optionsReader, type Schema } from "./schema";
import { CHANGING, type Conflicts, isLoneSize, isOff, isSet, isSetOutsideBuild } from "./shared-options";

export type NameOptions = { encoding?: string | null | undefined } | string;
export type StatOptions = { throwIfNoEntry?: boolean };
export type ReaddirOptions = { encoding?: string | null | undefined; withFileTypes?: boolean; recursive?: boolean };
export type MkdirOptions = { recursive?: boolean | undefined; mode?: Mode | undefined };

export interface AttributeOptions {
  /** If false, the call applies to a symlink itself and not to its target. */
  followSymlinks?: boolean;
}

/** These have no effect, because no call on an open image fails for a reason that a retry would remove. */
type RetryOptions = { maxRetries?: number; retryDelay?: number };
type BigintOptions = { bigint?: false };
type Stat = StatOptions & BigintOptions;
type Name = Exclude<NameOptions, string>;
type WriteFile = Omit<WriteFileOptions, "signal">;

export type MethodReader<Options> = (given: unknown) => Options & CommonOptions;

export function methodReader<Options extends object = object>(
  method: string,
  schema: Schema<Options>,
  conflicts: Conflicts = {},
): MethodReader<Options> {
  const all = { ...schema, ...COMMON_OPTIONS } as Schema<Options & CommonOptions>;
  const read = optionsReader(method, all, conflicts);
  // As in node:fs, an encoding may be given instead of the options.
  return (given) => read(typeof given === "string" && "encoding" in schema ? { encoding: given } : given);
}

const BIGINT: Kind<false> = {
  read(value, name) {
    if (!FLAG.read(value, name)) return false;
    throw refusal("ENOTSUP", "the option bigint is not supported; every number here is exact");
  },
};

const NUMBER_OR_TEXT = kind<number | string>("a number or a string", (value) =>
  ["number", "string"].includes(typeof value),
);
const ENCODING = kind<BufferEncoding>("the name of an encoding", (value) => typeof value === "string");
const RETRIES: Schema<RetryOptions> = { maxRetries: WHOLE_NUMBER, retryDelay: WHOLE_NUMBER };

const ONE_PATH: Conflicts = { wildcards: isSet, salvage: isSet };
const FOLLOWS: Conflicts = { ...ONE_PATH, followSymlinks: isOff, dereference: isOff };
const DOES_NOT_FOLLOW: Conflicts = { ...ONE_PATH, followSymlinks: isSet, dereference: isSet };
const WHOLE_TREE: Conflicts = { exclude: isSet, filesOnly: isSet };
const REPLACES: Conflicts = { ...CHANGING, noClobber: isSet, update: isSet };
const CREATES: Conflicts = { ...CHANGING, noCreate: isSet, owner: isSet };
const KEEPS_METADATA: Conflicts = { mode: isSet, owner: isSet };
const WRITES_FILE: Conflicts = { ...FOLLOWS, ...REPLACES, ...CREATES, size: isLoneSize };
const SETS_METADATA: Conflicts = { ...CHANGING, ...FOLLOWS, ...KEEPS_METADATA, recursive: isSet, reference: isSet };

const STAT: Schema<Stat> = { throwIfNoEntry: FLAG, bigint: BIGINT };
const NAME: Schema<Name> = { encoding: TEXT };
const WRITE_FILE: Schema<WriteFile> = {
  encoding: ENCODING,
  mode: NUMBER_OR_TEXT,
  flag: NUMBER_OR_TEXT,
  flush: FLAG,
};
const ATTRIBUTE: Schema<AttributeOptions> = { followSymlinks: FLAG };
const READS_ATTRIBUTE: Conflicts = { ...ONE_PATH, dereference: isOff };
const CHANGES_ATTRIBUTE: Conflicts = { ...READS_ATTRIBUTE, ...REPLACES, recursive: isSet, noCreate: isSet };

/** The reader of each method's options. A method with an empty schema accepts only options that are harmless. */
export const OPTIONS_OF = {
  existsSync: methodReader("existsSync", {}, FOLLOWS),
  statSync: methodReader<Stat>("statSync", STAT, FOLLOWS),
  lstatSync: methodReader<Stat>("lstatSync", STAT, DOES_NOT_FOLLOW),
  statfsSync: methodReader<BigintOptions>("statfsSync", { bigint: BIGINT }),
  realpathSync: methodReader<Name>("realpathSync", NAME, ONE_PATH),
  readlinkSync: methodReader<Name>("readlinkSync", NAME, ONE_PATH),
  readdirSync: methodReader<ReaddirOptions>(
    "readdirSync",
    { encoding: TEXT, withFileTypes: FLAG, recursive: FLAG },
    { ...DOES_NOT_FOLLOW, ...WHOLE_TREE, directory: isSet },
  ),
  readFileSync: methodReader<Pick<WriteFile, "encoding" | "flag">>(
    "readFileSync",
    { encoding: ENCODING, flag: NUMBER_OR_TEXT },
    { ...FOLLOWS, size: isLoneSize },
  ),
  writeFileSync: methodReader<WriteFile>("writeFileSync", WRITE_FILE, WRITES_FILE),
  appendFileSync: methodReader<WriteFile>("appendFileSync", WRITE_FILE, WRITES_FILE),
  truncateSync: methodReader(
    "truncateSync",
    {},
    { ...FOLLOWS, ...REPLACES, ...KEEPS_METADATA, reference: isSet, size: isSet },
  ),
  mkdirSync: methodReader<MkdirOptions>("mkdirSync", { recursive: FLAG, mode: NUMBER_OR_TEXT }, CREATES),
  rmdirSync: methodReader<RetryOptions & { recursive?: boolean }>(
    "rmdirSync",
    { recursive: FLAG, ...RETRIES },
    { ...CHANGING, ...DOES_NOT_FOLLOW },
  ),
  unlinkSync: methodReader("unlinkSync", {}, { ...CHANGING, ...DOES_NOT_FOLLOW }),
  rmSync: methodReader<RetryOptions & { recursive?: boolean; force?: boolean }>(
    "rmSync",
    { recursive: FLAG, force: FLAG, ...RETRIES },
    { ...CHANGING, ...DOES_NOT_FOLLOW, ...WHOLE_TREE },
  ),
  renameSync: methodReader(
    "renameSync",
    {},
    { ...REPLACES, ...DOES_NOT_FOLLOW, ...KEEPS_METADATA, flag: isSet, target: isSet },
  ),
  linkSync: methodReader("linkSync", {}, { ...CHANGING, ...DOES_NOT_FOLLOW, ...KEEPS_METADATA }),
  symlinkSync: methodReader("symlinkSync", {}, { ...CREATES, ...KEEPS_METADATA }),
  chmodSync: methodReader("chmodSync", {}, SETS_METADATA),
  chownSync: methodReader("chownSync", {}, SETS_METADATA),
  utimesSync: methodReader("utimesSync", {}, SETS_METADATA),
  listAttributesSync: methodReader<AttributeOptions>("listAttributesSync", ATTRIBUTE, READS_ATTRIBUTE),
  getAttributeSync: methodReader<AttributeOptions>("getAttributeSync", ATTRIBUTE, {
    ...READS_ATTRIBUTE,
    encoding: (value) => value !== "buffer",
  }),
  setAttributeSync: methodReader<AttributeOptions>("setAttributeSync", ATTRIBUTE, {
    ...CHANGES_ATTRIBUTE,
    flag: isSet,
    encoding: (value) => !/^utf-?8$/i.test(value as string),
  }),
  removeAttributeSync: methodReader<AttributeOptions>("removeAttributeSync", ATTRIBUTE, CHANGES_ATTRIBUTE),
  getIdentitySync: methodReader("getIdentitySync", {}),
  setIdentitySync: methodReader<Partial<Identity>>(
    "setIdentitySync",
    { label: TEXT, uuid: TEXT },
    {
      ...CHANGING,
      features: isSetOutsideBuild,
      reserve: isSetOutsideBuild,
    },
  ),
  trimSync: methodReader("trimSync", {}, CHANGING),
  transaction: methodReader("transaction", {}, CHANGING),
};

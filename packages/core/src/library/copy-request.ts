// The operands and options of copyFiles.
import { namingSubject, refusal } from "../base/errors";
import { STANDARD_STREAM } from "../host/path";
import type { PendingCopies } from "../transfer/sinks/pending-copies";
import { qualified } from "../volume/paths";
import type { Volume } from "../volume/volume";
import { matchWildcards } from "../volume/wildcards";
import { Image } from "./image";
import { type InImage, inImage, pathOf, requireAgreement } from "./open";
import { callback, FLAG, HOST_PATH, internal, isRecord, type Kind, listOf, oneOf, TEXT } from "./option-kinds";
import { type AccessOptions, COMMON_OPTIONS, OWNER, type Owner, type ProgressOptions } from "./options";
import { objectOf, optionsReader, type Schema } from "./schema";
import {
  CHANGING,
  type Conflicts,
  isLoneSource,
  isOtherPath,
  isSet,
  isSetOutsideBuild,
  onlyWith,
  WRITING,
} from "./shared-options";

/** Receives the bytes in order. It may keep each buffer. */
export type ByteSink = (bytes: Buffer) => void;

/** A host path ("-" for standard input), a path in an image, or the whole content of a tar archive. */
export type CopySource = string | URL | InImage | { tar: string | URL };

/**
 * A host path, a path in an image, a function for the files' bytes, or a tar archive to write. "-" is standard output.
 */
export type CopyDestination = string | URL | InImage | ByteSink | { tar: string | URL | ByteSink };

/** The options of `fscp`. If a source or the destination is a tar archive, `recursive` and `preserve` are implied. */
export interface CopyOptions extends AccessOptions, ProgressOptions {
  recursive?: boolean;
  /** Keep modes, owners, times and extended attributes. */
  preserve?: boolean;
  noClobber?: boolean;
  /** Replace a file only if its source is newer. If either file has no modification time, it is replaced. */
  update?: boolean;
  /** Replace a host file even if this user may not write to it, or if it is an image and the new file is not. */
  force?: boolean;
  /**
   * If true, follow every symlink in the sources; if false, follow none. By default, only symlinks that are named as
   * sources are followed, and not even those with `recursive`.
   */
  dereference?: boolean;
  /**
   * Whether the destination is a directory to copy into, or the name of the copy. By default, an existing directory is
   * copied into.
   */
  target?: "directory" | "itself";
  owner?: Owner;
  /** Patterns for the files to leave out. */
  exclude?: readonly string[];
  /** Copy what can be read of damaged images. It implies `recursive`. */
  salvage?: boolean;
  /** Is called for each file that is copied to a directory or an image. No copy is permanent until the call returns. */
  onCopy?: (source: string, destination: string) => void;
  /**
   * @internal Is set by fssh. Directories are then copied recursively, and copies to the host wait here until the
   * script commits.
   */
  script?: PendingCopies;
}

export type End = CopySource | CopyDestination;

export function isInImage(end: End): end is InImage {
  return typeof end === "object" && end !== null && "image" in end;
}

export function isTar(end: End): end is Extract<End, { tar: unknown }> {
  return typeof end === "object" && end !== null && "tar" in end;
}

const SCHEMA: Schema<CopyOptions> = {
  recursive: FLAG,
  preserve: FLAG,
  noClobber: FLAG,
  update: FLAG,
  force: FLAG,
  dereference: FLAG,
  target: oneOf("directory", "itself"),
  owner: OWNER,
  exclude: listOf(TEXT),
  salvage: FLAG,
  onCopy: callback(),
  script: internal(),
  ...COMMON_OPTIONS,
};

const CONFLICTS: Conflicts = {
  path: isOtherPath,
  wildcards: isSet,
  from: isLoneSource,
  deviceTables: isSetOutsideBuild,
  directory: isSet,
  filesOnly: isSet,
  noCreate: isSet,
  flag: isSet,
  mode: isSet,
  followSymlinks: (value, all) => value !== all["dereference"],
  checksum: onlyWith("update"),
};

const readOptionsForHost = optionsReader<CopyOptions>("copyFiles", SCHEMA, { ...CONFLICTS, ...WRITING });
const readOptionsForImage = optionsReader<CopyOptions>("copyFiles", SCHEMA, { ...CONFLICTS, ...CHANGING });

const OUTPUT: Kind<string | URL | ByteSink> = {
  read: (value, name) => (typeof value === "function" ? callback<ByteSink>() : HOST_PATH).read(value, name),
};

/** Reads a source or a destination. `file` validates a host file, whether it is given directly or as `tar`. */
function readEnd<File>(
  end: unknown,
  name: string,
  file: Kind<File>,
  options: CopyOptions,
): File | InImage | { tar: File } {
  if (end instanceof Image || end instanceof Uint8Array)
    throw refusal("EINVAL", `${name} is an image; write { image } or { image, path }`);
  if (!isRecord(end)) return file.read(end, name);
  if (end["tar"] === undefined) return inImage(options).read(end, name);
  return objectOf({ tar: file } as Schema<{ tar: File }>, { required: ["tar"] }).read(end, name);
}

/** Refuses an option that cannot apply to these sources or to this destination. */
function requireApplicable(from: readonly CopySource[], to: CopyDestination, options: CopyOptions): void {
  const isStream = typeof to === "function" || to === STANDARD_STREAM;
  if (options.target === "directory" && (isStream || isTar(to)))
    throw refusal("EINVAL", `a ${isStream ? "stream" : "tar archive"} is not a directory to copy into`);
  if (options.update && isTar(to))
    throw refusal("EINVAL", "a tar archive is written whole and cannot be updated; leave out the option to update");
  if (options.dereference && from.some(isTar))
    throw refusal("EINVAL", "the symlinks in a tar archive cannot be followed; leave out the option to dereference");
}

export function readCopyRequest(
  sources: unknown,
  destination: unknown,
  given: unknown,
): { from: CopySource[]; to: CopyDestination; options: CopyOptions } {
  const options = (isInImage(destination as End) ? readOptionsForImage : readOptionsForHost)(given);
  const from = [sources].flat().map((source) => readEnd(source, "a source", HOST_PATH, options));
  const to = readEnd(destination, "the destination", OUTPUT, options);
  requireApplicable(from, to, options);
  requireAgreement(
    [...from, to].filter(isInImage).map(({ image }) => image),
    options,
  );
  return { from, to, options };
}

/**
 * A destination is never expanded, because that could replace a file that was not named. One with `*` or `?` that
 * matches files was meant as a pattern, so it is refused. Brackets alone are common in the names of new files, as in
 * "page[1].html".
 */
export function requireLiteralDestination(volume: Volume, destination: InImage): void {
  const path = pathOf(destination);
  if (!destination.wildcards || !/[*?]/.test(path)) return;
  namingSubject(qualified(volume, path), () => {
    if (matchWildcards(volume, path).some((match) => match !== path))
      throw refusal("EINVAL", "a destination cannot be a wildcard; write its path in full");
  });
}

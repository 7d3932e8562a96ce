import { refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { timeFromSeconds } from "../base/time";
import { build, type Target } from "../create/build";
import type { ContentOptions, ContentSource } from "../create/content";
import type { BuildRequest } from "../create/request";
import { type HostFile, HostFileTarget } from "../create/targets/host-file";
import { ScratchTarget } from "../create/targets/scratch";
import { DEFAULT_FORMAT, descriptionIn } from "../formats";
import type { Tuning } from "../formats/ext/making/tuning";
import { type HostPath, STANDARD_STREAM } from "../host/path";
import type { Summary } from "../inspect/summary";
import type { FileSystem } from "../seam/file-system";
import { excluding } from "../transfer/sources/exclusion";
import { type Access, labelOf } from "../volume/identify";
import { hostArgument, type PathLike } from "./arguments";
import type { Image } from "./image";
import { isPartOfResult, openImage, pathOf } from "./open";
import { exists } from "./operands";
import {
  AMOUNT,
  FLAG,
  HOST_PATH,
  IMAGE_PATH,
  internal,
  isRecord,
  type Kind,
  listOf,
  NUMBER,
  oneOrListOf,
  TEXT,
  WHOLE_NUMBER,
} from "./option-kinds";
import {
  accessOf,
  type AccessOptions,
  COMMON_OPTIONS,
  metered,
  OWNER,
  type Owner,
  type ProgressOptions,
  warnIfOwnerless,
} from "./options";
import { lastArgument, objectOf, optionsReader, type Schema } from "./schema";
import { CHANGING, type Conflicts, isSet, onlyWith, WRITING } from "./shared-options";

/**
 * A host directory, a tar archive ("-" for standard input), "oci:PATH[:TAG]", another image, or a directory in an
 * image.
 */
export type BuildSource = string | URL | { tar: string | URL } | { image: string | URL; path?: PathLike };

/** The options that only the mke2fs drop-in sets. */
interface AsMke2fs extends Pick<HostFile, "keeps">, Pick<ContentOptions, "root" | "dropsAttributes"> {
  /** Builds an empty image in a temporary file, and leaves `path` alone. */
  dryRun: boolean;
  tuning: Tuning;
  /** The time to use instead of the host's clock, in seconds since 1970. */
  time: number | undefined;
}

/** The options of `mkfs`. */
export interface CreateOptions extends AccessOptions, ProgressOptions {
  /** The file to make. Without a path, the image is made in memory, and its bytes are in `Image.buffer`. */
  path?: string | URL;
  /** A name from `listFormats`, or the path of a format description. The default is "sfsh". */
  format?: string;
  /** The size of the image in bytes. With neither this nor `blocks`, the image is made just large enough for `from`. */
  size?: number;
  blocks?: number;
  blockSize?: number;
  inodes?: number;
  /** The content to copy into the image. If there are several sources, later ones override earlier ones. */
  from?: BuildSource | readonly BuildSource[];
  /** Files in the sources that match one of these patterns are left out. */
  exclude?: readonly string[];
  /** Selects one image of a container that has several, for example "linux/arm64". */
  platform?: string;
  /** The free space to add to an image that is made to fit its content. */
  extra?: { bytes: number } | { percent: number };
  /** The owner of every file. Device tables are applied afterwards, and can override it. */
  owner?: Owner;
  deviceTables?: readonly (string | URL)[];
  /** The magic number. Only simplefs, which has two, accepts this option. */
  magic?: number;
  /** The volume label (ext only). */
  label?: string;
  /** The UUID of the file system (ext only). */
  uuid?: string;
  /** The size of an inode in bytes (ext only). */
  inodeSize?: number;
  /** The ratio of the image's size in bytes to its number of inodes (ext only). */
  bytesPerInode?: number;
  /** The size of the journal in bytes (ext only). */
  journalSize?: number;
  /** The percentage of blocks that are reserved for root (ext only). */
  reserve?: number;
  /** Features to turn on, or with "^" before the name, to turn off. ext has many, and sfsh has "checksums". */
  features?: readonly string[];
  /** Replace a file or partition that holds data. */
  force?: boolean;
  /** @internal */
  asMke2fs?: AsMke2fs;
}

export interface BuildOptions extends CreateOptions {
  path: string | URL;
}

/** The same data that `mkfs --json` prints. */
export interface BuildResult extends Summary {
  image: string;
  /** The path that each source file got, on a format whose files have numbers instead of names. */
  numbers?: { source: string; path: string }[];
  /** @internal The blocks that hold backup superblocks, in order. It is set only with `asMke2fs`. */
  backupSuperblocks?: number[];
}

const TAR_SOURCE = objectOf<{ tar: string | URL }>({ tar: HOST_PATH }, { required: ["tar"] });
const IMAGE_SOURCE = objectOf<Extract<BuildSource, { image: unknown }>>(
  { image: HOST_PATH, path: IMAGE_PATH },
  { required: ["image"], isHarmless: isPartOfResult },
);

export const SOURCES = oneOrListOf<BuildSource>({
  read(value, name) {
    if (!isRecord(value)) return HOST_PATH.read(value, name);
    return (value["tar"] === undefined ? IMAGE_SOURCE : TAR_SOURCE).read(value, name);
  },
});

const EXTRA_KEYS = objectOf<{ bytes?: number; percent?: number }>({ bytes: AMOUNT, percent: AMOUNT });
const EXTRA: Kind<NonNullable<CreateOptions["extra"]>> = {
  read(value, name) {
    const { bytes, percent } = EXTRA_KEYS.read(value, name);
    if (bytes !== undefined && percent === undefined) return { bytes };
    if (percent !== undefined && bytes === undefined) return { percent };
    throw refusal("EINVAL", `${name} must have either bytes or percent`);
  },
};

const SCHEMA: Schema<CreateOptions> = {
  path: HOST_PATH,
  size: WHOLE_NUMBER,
  blocks: WHOLE_NUMBER,
  blockSize: WHOLE_NUMBER,
  inodes: WHOLE_NUMBER,
  from: SOURCES,
  exclude: listOf(TEXT),
  platform: TEXT,
  extra: EXTRA,
  owner: OWNER,
  deviceTables: listOf(HOST_PATH),
  magic: NUMBER,
  label: TEXT,
  uuid: TEXT,
  inodeSize: WHOLE_NUMBER,
  bytesPerInode: WHOLE_NUMBER,
  journalSize: WHOLE_NUMBER,
  reserve: AMOUNT,
  features: listOf(TEXT),
  force: FLAG,
  asMke2fs: internal(),
  ...COMMON_OPTIONS,
};

const CONFLICTS: Conflicts = {
  noClobber: onlyWith("force"),
  update: onlyWith("force"),
  flag: onlyWith("force"),
  noCreate: isSet,
  mode: onlyWith("path"),
  reference: isSet,
  dereference: onlyWith("from"),
  followSymlinks: onlyWith("from"),
  salvage: onlyWith("from"),
  wildcards: onlyWith("from"),
};

const readBuildOptions = optionsReader<CreateOptions>("buildImage", SCHEMA, { ...CONFLICTS, ...WRITING });
const readCreateOptions = optionsReader<CreateOptions>("createImage", SCHEMA, { ...CONFLICTS, ...CHANGING });

/** Refuses two options of which one would override the other. */
function requireConsistent({ inodes, bytesPerInode, journalSize, features, asMke2fs }: CreateOptions): void {
  // The mke2fs command keeps the precedence of the tool that it imitates.
  if (asMke2fs) return;
  if (inodes !== undefined && bytesPerInode !== undefined)
    throw refusal("EINVAL", "give the number of inodes or the bytes per inode, not both");
  if (journalSize !== undefined && features?.findLast((name) => name.endsWith("has_journal")) === "^has_journal")
    throw refusal("EINVAL", "give a journal size or the feature ^has_journal, not both");
}

/** Splits "PATH[:TAG]". Both parts may contain colons, so the path is the longest prefix that exists. */
function containerAt(text: string): ContentSource {
  const ends = [text.length, ...[...text.matchAll(/:/g)].map(({ index }) => index).toReversed()];
  const end = ends.find((at) => text.slice(0, at) === STANDARD_STREAM || exists(text.slice(0, at))) ?? text.length;
  return { file: hostArgument(text.slice(0, end)), container: { tag: text.slice(end + 1) || undefined } };
}

function sourceOf(from: BuildSource): ContentSource {
  if (typeof from === "string" && from.startsWith("oci:") && !exists(from))
    return containerAt(from.slice("oci:".length));
  if (typeof from === "string" || from instanceof URL) return { file: hostArgument(from) };
  return "tar" in from ? { file: hostArgument(from.tar) } : { file: hostArgument(from.image), within: pathOf(from) };
}

export function contentOf(from: CreateOptions["from"]): ContentSource[] | undefined {
  const sources = [from ?? []].flat().map(sourceOf);
  return sources.length > 0 ? sources : undefined;
}

function requestOf(options: CreateOptions, access: Access, imageLabel: string): BuildRequest {
  const { size, blocks, blockSize, inodes, extra, owner, platform, asMke2fs } = options;
  const { magic, label, uuid, inodeSize, bytesPerInode, journalSize, reserve } = options;
  const { formats, lockTimeout, warn } = access;
  const format = formats?.[0] ?? DEFAULT_FORMAT;
  if (owner) warnIfOwnerless(format.name, format.sizing(format.defaultBlockSize, {}).limits, options);
  const now = asMke2fs?.time === undefined ? undefined : timeFromSeconds(asMke2fs.time);
  const features = options.features?.length ? options.features : undefined;
  const tuning = asMke2fs?.tuning;
  const settings = { magic, label, uuid, tuning, inodeSize, bytesPerInode, journalSize, reserve, features };
  const sources: ContentOptions = {
    excludes: excluding(options.exclude),
    from: contentOf(options.from),
    deviceTables: options.deviceTables?.map(hostArgument),
    root: asMke2fs?.root,
    dropsAttributes: asMke2fs?.dropsAttributes,
    owner,
    platform,
    formats,
    lockTimeout,
    warn,
  };
  const content = asMke2fs?.dryRun ? undefined : sources;
  return { format, label: imageLabel, size, blocks, blockSize, inodes, extra, settings, content, now, warn };
}

function openTarget(path: HostPath, request: BuildRequest, options: CreateOptions, access: Access): Target {
  if (options.asMke2fs?.dryRun) return new ScratchTarget("temporary-file");
  const description = options.format === undefined ? undefined : descriptionIn(options.format);
  return new HostFileTarget(request, {
    path,
    partition: options.partition,
    offset: options.offset,
    force: options.force,
    keeps: options.asMke2fs?.keeps,
    lockTimeout: options.lockTimeout,
    description: description && hostArgument(description.path),
    hasDefaultFormat: access.mayBeOther === true || access.isImplied === true,
  });
}

function backupSuperblocksOf(fs: FileSystem): number[] {
  const backups = fs.regions().filter(({ role }) => role === "backup-superblock");
  return backups.map(({ start }) => start).toSorted((a, b) => a - b);
}

export function* buildSteps(given: BuildOptions): Steps<BuildResult> {
  const options = readBuildOptions(given);
  if (options.path === undefined)
    throw refusal("EINVAL", "buildImage needs the option path; for an image in memory, use createImage");
  const path = hostArgument(options.path);
  requireConsistent(options);
  const access = accessOf(options);
  const request = requestOf(options, access, decode(path));
  const target = openTarget(path, request, options, access);
  try {
    const forMke2fs: Pick<BuildResult, "backupSuperblocks"> = {};
    const onBuilt = options.asMke2fs && ((fs: FileSystem) => (forMke2fs.backupSuperblocks = backupSuperblocksOf(fs)));
    const { summary, numbers } = yield* metered(options, (meter) => build(request, target, { ...meter, onBuilt }));
    return { image: request.label, ...summary, ...(numbers.length > 0 && { numbers }), ...forMke2fs };
  } finally {
    target.close();
  }
}

/** Makes an image file, as `mkfs` does. */
export function buildImage(options: BuildOptions): BuildResult {
  return finish(buildSteps(lastArgument(options, arguments, 1)));
}

function buildInMemory(options: CreateOptions): Buffer {
  requireConsistent(options);
  const request = requestOf(options, accessOf(options), labelOf(Buffer.alloc(0)));
  if ((request.content?.from ?? request.size ?? request.blocks ?? request.format.defaultBlocks) === undefined)
    throw refusal("EINVAL", "give a size, or a source to fit the image to");
  if ((options.partition ?? options.offset) !== undefined)
    throw refusal(
      "EINVAL",
      "a partition or offset needs a path; give the option path, or leave out the partition and offset",
    );
  const target = new ScratchTarget("memory");
  finish(metered(options, (meter) => build(request, target, meter)));
  return target.buffer!;
}

/** Makes a file system, in a file or in memory, and opens it for writing. */
export function createImage(options: CreateOptions): Image {
  options = readCreateOptions(lastArgument(options, arguments, 1));
  const { path, partition, offset, lockTimeout, format } = options;
  if (path !== undefined) buildImage({ ...options, path });
  return openImage(path ?? buildInMemory(options), { partition, offset, lockTimeout, format, writable: true });
}

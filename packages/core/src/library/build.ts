import { refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { timeFromSeconds } from "../base/time";
import { type Blueprint, holdsAttributes, planImage, writeImage } from "../create/build";
import { type ContentSource, openContent } from "../create/content";
import { type FileRequest, planImageFile } from "../create/on-host";
import { MemoryDevice } from "../device/device";
import { DEFAULT_FORMAT, descriptionIn } from "../formats";
import { temporaryDirectory } from "../host/files";
import { STANDARD_STREAM } from "../host/path";
import type { Summary } from "../inspect/summary";
import type { Tuning } from "../seam/format";
import { excluding } from "../transfer/sources/exclusion";
import { labelOf } from "../volume/identify";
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

/** A host folder, a tar archive ("-" for standard input), "oci:PATH[:TAG]", another image, or a directory in one. */
export type BuildSource = string | URL | { tar: string | URL } | { image: string | URL; path?: PathLike };

/** What only the mke2fs command asks for. */
interface AsMke2fs extends Pick<FileRequest, "keeps" | "dryRun" | "root" | "dropsAttributes"> {
  tuning: Tuning;
  /** Seconds since 1970. */
  time: number | undefined;
}

/** The options of `mkfs`. */
export interface CreateOptions extends AccessOptions, ProgressOptions {
  /** The file to make. Without it the image lives in memory, in `Image.buffer`. */
  path?: string | URL;
  /** A name from `listFormats`, or a description's path; "sfsh" by default. */
  format?: string;
  /** In bytes. With neither this nor `blocks`, the image just fits `from`. */
  size?: number;
  blocks?: number;
  blockSize?: number;
  inodes?: number;
  /** Of several, each is laid over those before. */
  from?: BuildSource | readonly BuildSource[];
  /** Patterns for what is left out of the sources. */
  exclude?: readonly string[];
  /** Which of a container's images to take, as "linux/arm64". */
  platform?: string;
  /** Room to add to an image that is made to fit. */
  extra?: { bytes: number } | { percent: number };
  /** Given to the whole tree, before the device tables have their say. */
  owner?: Owner;
  deviceTables?: readonly (string | URL)[];
  /** For simplefs, which has two. */
  magic?: number;
  /** For ext2, ext3 and ext4, as are the next five. */
  label?: string;
  uuid?: string;
  inodeSize?: number;
  bytesPerInode?: number;
  /** In bytes. */
  journalSize?: number;
  /** The percentage of blocks kept for root. */
  reserve?: number;
  /** Each a name, with "^" before it to turn it off. For ext, and "checksums" for sfsh. */
  features?: readonly string[];
  /** Replace a file or partition that holds data. */
  force?: boolean;
  /** @internal */
  asMke2fs?: AsMke2fs;
}

export interface BuildOptions extends CreateOptions {
  path: string | URL;
}

/** As `mkfs --json`. */
export interface BuildResult extends Summary {
  image: string;
  /** What each file is called, on a format that has only numbers. */
  numbers?: { source: string; path: string }[];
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

/** A path may hold colons, and so may a tag, so what exists decides. */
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

function requestOf(options: CreateOptions): FileRequest {
  requireConsistent(options);
  const { size, blocks, blockSize, inodes, extra, owner } = options;
  const { magic, label, uuid, inodeSize, bytesPerInode, journalSize, reserve, features } = options;
  const access = accessOf(options);
  const description = options.format === undefined ? undefined : descriptionIn(options.format);
  const format = access.formats?.[0] ?? DEFAULT_FORMAT;
  if (owner) warnIfOwnerless(format.name, format.sizing(format.defaultBlockSize, {}).limits, options);
  const { tuning, time, ...asMke2fs } = options.asMke2fs ?? {};
  return {
    ...access,
    ...asMke2fs,
    now: time === undefined ? undefined : timeFromSeconds(time),
    excludes: excluding(options.exclude),
    platform: options.platform,
    format,
    description: description && hostArgument(description.path),
    size,
    blocks,
    blockSize,
    inodes,
    from: contentOf(options.from),
    extra,
    owner,
    deviceTables: options.deviceTables?.map(hostArgument),
    settings: {
      magic,
      label,
      uuid,
      tuning,
      inodeSize,
      bytesPerInode,
      journalSize,
      reserve,
      features: features?.length ? features : undefined,
    },
    force: options.force,
  };
}

function tellOf({ label, layout }: Blueprint, { inodes }: Summary, { warn, inodes: wanted = 0 }: FileRequest): void {
  if (inodes < wanted) warn?.(`${label}: only ${inodes} of the ${wanted} inodes fit; give a larger size for more`);
  for (const note of layout.notes ?? []) warn?.(`${label}: ${note}`);
}

export function* buildSteps(given: BuildOptions): Steps<BuildResult> {
  const options = readBuildOptions(given);
  if (options.path === undefined)
    throw refusal("EINVAL", "buildImage needs the option path; for an image in memory, use createImage");
  const [path, request] = [hostArgument(options.path), requestOf(options)];
  const planned = planImageFile(path, request);
  try {
    const summary = yield* metered(options, (meter) => planned.write(meter));
    const { numbers } = planned.blueprint;
    tellOf(planned.blueprint, summary, request);
    return { image: decode(path), ...summary, ...(numbers.length > 0 && { numbers }) };
  } finally {
    planned.close();
  }
}

/** Makes an image file, as `mkfs` does. */
export function buildImage(options: BuildOptions): BuildResult {
  return finish(buildSteps(lastArgument(options, arguments, 1)));
}

function buildInMemory(options: CreateOptions): Buffer {
  const request = requestOf(options);
  if ((request.from ?? request.size ?? request.blocks ?? request.format.defaultBlocks) === undefined)
    throw refusal("EINVAL", "give a size, or a source to fit");
  if ((request.partition ?? request.offset) !== undefined)
    throw refusal("EINVAL", "a partition or offset needs a path");
  const source = openContent(request, { scratchDirectory: temporaryDirectory(), attributes: holdsAttributes(request) });
  try {
    const blueprint = planImage({ ...request, label: labelOf(Buffer.alloc(0)), content: source?.tree });
    const buffer = Buffer.alloc(blueprint.size);
    tellOf(
      blueprint,
      finish(metered(options, (meter) => writeImage(blueprint, new MemoryDevice(buffer), meter))),
      request,
    );
    return buffer;
  } finally {
    source?.close();
  }
}

/** Makes a file system, in a file or in memory, and opens it for writing. */
export function createImage(options: CreateOptions): Image {
  options = readCreateOptions(lastArgument(options, arguments, 1));
  const { path, partition, offset, lockTimeout, format } = options;
  if (path !== undefined) buildImage({ ...options, path });
  return openImage(path ?? buildInMemory(options), { partition, offset, lockTimeout, format, writable: true });
}

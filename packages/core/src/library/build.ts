import { refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { type Blueprint, holdsAttributes, planImage, writeImage } from "../create/build";
import { type ContentSource, openContent } from "../create/content";
import { type FileRequest, planImageFile } from "../create/on-host";
import { MemoryDevice } from "../device/device";
import { DEFAULT_FORMAT, descriptionIn } from "../formats";
import { temporaryDirectory } from "../host/files";
import type { Summary } from "../inspect/summary";
import { labelOf } from "../volume/identify";
import { hostArgument, type PathLike, wholeNumber } from "./arguments";
import type { Image } from "./image";
import { openImage, pathOf } from "./open";
import { accessOf, type AccessOptions, metered, type Owner, ownerOf, type ProgressOptions } from "./options";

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
  /** A host folder, a tar archive ("-" for standard input), another image, or a directory in one. */
  from?: string | URL | { tar: string | URL } | { image: string | URL; path?: PathLike };
  /** Room to add to an image that is made to fit. */
  extra?: { bytes: number } | { percent: number };
  /** Given to the whole tree, before the device tables have their say. */
  owner?: Owner;
  deviceTables?: readonly (string | URL)[];
  /** For simplefs, which has two. */
  magic?: number;
  /** For ext2, ext3 and ext4, as are the next two. */
  label?: string;
  uuid?: string;
  /** The percentage of blocks kept for root. */
  reserve?: number;
  /** Each a name, with "^" before it to turn it off. For ext, and "checksums" for sfsh. */
  features?: readonly string[];
  /** Replace a file or partition that holds data. */
  force?: boolean;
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

export function contentOf(from: CreateOptions["from"]): ContentSource | undefined {
  if (from === undefined) return undefined;
  if (typeof from === "string" || from instanceof URL) return { file: hostArgument(from) };
  return "tar" in from ? { file: hostArgument(from.tar) } : { file: hostArgument(from.image), within: pathOf(from) };
}

function amount<Value extends number | undefined>(name: string, value: Value): Value {
  if (value === undefined || (Number.isFinite(value) && value >= 0)) return value;
  throw refusal("EINVAL", `${name} must be a number from 0 up, not ${JSON.stringify(value)}`);
}

function requestOf(options: CreateOptions): FileRequest {
  const { extra, magic, label, uuid, features } = options;
  const access = accessOf(options);
  const description = options.format === undefined ? undefined : descriptionIn(options.format);
  return {
    ...access,
    format: access.formats?.[0] ?? DEFAULT_FORMAT,
    description: description && hostArgument(description.path),
    size: wholeNumber("size", options.size),
    blocks: wholeNumber("blocks", options.blocks),
    blockSize: wholeNumber("blockSize", options.blockSize),
    inodes: wholeNumber("inodes", options.inodes),
    from: contentOf(options.from),
    extra:
      extra &&
      ("percent" in extra
        ? { percent: amount("percent", extra.percent) }
        : { bytes: amount("bytes", extra.bytes ?? NaN) }),
    owner: ownerOf(options.owner),
    deviceTables: options.deviceTables?.map(hostArgument),
    settings: {
      magic,
      label,
      uuid,
      reserve: amount("reserve", options.reserve),
      features: features?.length ? features : undefined,
    },
    force: options.force,
  };
}

function tellOf({ label, layout }: Blueprint, { inodes }: Summary, { warn, inodes: wanted = 0 }: FileRequest): void {
  if (inodes < wanted) warn?.(`${label}: only ${inodes} of the ${wanted} inodes fit; give a larger size for more`);
  for (const note of layout.notes ?? []) warn?.(`${label}: ${note}`);
}

export function* buildSteps(options: BuildOptions): Steps<BuildResult> {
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
  return finish(buildSteps(options));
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
  const { path, partition, offset, lockTimeout, format } = options;
  if (path !== undefined) buildImage({ ...options, path });
  return openImage(path ?? buildInMemory(options), { partition, offset, lockTimeout, format, writable: true });
}

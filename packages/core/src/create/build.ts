// create/: mkfs: from a request and a source to a geometry, and then to an image.
import { refusal, tolerating } from "../base/errors";
import { KIB } from "../base/quantities";
import type { Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { type Bytes, decode, LOST_AND_FOUND } from "../base/text";
import { fixedTime, type Time, wallTime } from "../base/time";
import { allocateZeros, type Device } from "../device/device";
import { Disk } from "../device/disk";
import { RecordingDevice } from "../device/recording";
import { plainStore } from "../device/store";
import { summarise, type Summary } from "../inspect/summary";
import type { Capacity, Format, Settings, Sizing } from "../seam/format";
import { defaultMode } from "../seam/inode";
import { Copier } from "../transfer/copier";
import type { TransferOptions } from "../transfer/copy";
import { bytesToRead, demandOf } from "../transfer/planning/demand";
import { numberFiles, type OnNumbered } from "../transfer/planning/numbering";
import { requireNoObstacles } from "../transfer/planning/obstacles";
import { clampTimes, findHolesByContent } from "../transfer/planning/reproducible";
import { ImageFiller } from "../transfer/sinks/image-filler";
import { ImageSink } from "../transfer/sinks/image-sink";
import { CONTENTS } from "../transfer/sources/sources";
import { bareDirectory, forEachNode, labelOfNode, mergeNodes, type TreeNode } from "../transfer/tree";
import { create, createRoot } from "../volume/namespace";
import { Volume } from "../volume/volume";
import { type ChosenGeometry, planGeometry, requireBlockSize } from "./geometry";
import { neededBytes, regionBytes, zerosToAllocate } from "./needed-bytes";

/** For content that outgrows the size of a format's own mkfs: its kernel writes as it boots. */
const SPARE_BLOCKS = 64;
const BYTES_PER_EXTRA_INODE = 16 * KIB;

export interface BuildRequest {
  readonly format: Format;
  /** What messages call the image. */
  readonly label: string;
  readonly blockSize?: number | undefined;
  /** That of the disk on which it will lie. Linux mounts nothing with smaller blocks. */
  readonly sectorSize?: number | undefined;
  /** The file's size. With neither this nor `blocks`, the image just fits its content. */
  readonly size?: number | undefined;
  readonly blocks?: number | undefined;
  readonly inodes?: number | undefined;
  /** Room to add to an image that is made to fit. */
  readonly extra?: { readonly bytes: number } | { readonly percent: number } | undefined;
  readonly settings?: Settings;
  readonly content?: TreeNode | undefined;
  /** The superblock of the image that the content comes from, and which this one is to replace with nothing changed. */
  readonly like?: Buffer | undefined;
  /** The clock, where it is not the host's. */
  readonly now?: Time | undefined;
}

export interface Blueprint extends ChosenGeometry {
  readonly format: Format;
  readonly label: string;
  readonly blockSize: number;
  readonly size: number;
  readonly content: TreeNode;
  readonly now: Time | undefined;
  /** What each file is called, where the format has only numbers. */
  readonly numbers: { source: string; path: string }[];
}

function requireSettings(format: Format, settings: Settings): void {
  for (const [name, value] of Object.entries(settings)) {
    if (value !== undefined && !format.settings.includes(name as keyof Settings)) {
      const noun = name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
      throw refusal("EINVAL", `${format.name} has no ${noun} to set; leave that option out`);
    }
  }
}

function blocksAsked({ size, blocks }: BuildRequest, blockSize: number): number | undefined {
  if (size === undefined) return blocks;
  const fitting = Math.floor(size / blockSize);
  if (blocks === undefined || blocks <= fitting) return blocks ?? fitting;
  throw refusal(
    "EINVAL",
    `${blocks} blocks do not fit in ${size} bytes; the nearest that works is --blocks ${fitting}`,
  );
}

function defaultBlockSize({ format, size, blocks, sectorSize = 0 }: Omit<BuildRequest, "label">): number {
  const usual =
    (size !== undefined && blocks === undefined && format.blockSizeForImage?.(size)) || format.defaultBlockSize;
  return sectorSize > usual && format.blockSizes.includes(sectorSize) ? sectorSize : usual;
}

/** Also refuses a block size or setting that the format lacks, before a source is read in vain. */
function sizingFor(request: Omit<BuildRequest, "label">): { blockSize: number; sizing: Sizing } {
  const { format, settings = {} } = request;
  const blockSize = requireBlockSize(format, request.blockSize ?? defaultBlockSize(request));
  requireSettings(format, settings);
  return { blockSize, sizing: format.sizing(blockSize, settings, request.like) };
}

export function holdsAttributes(request: Omit<BuildRequest, "label">): boolean {
  return sizingFor(request).sizing.limits.maxAttributeBytes > 0;
}

/** Room comes with inodes to use it. */
function withExtra(
  demand: Capacity,
  { extra, size, blocks }: BuildRequest,
  { limits }: Sizing,
  blockSize: number,
): Capacity {
  if (!extra) return demand;
  if (size !== undefined || blocks !== undefined)
    throw refusal("EINVAL", "extra room is for an image made to fit; leave out the size, or --extra");
  const share = "percent" in extra ? extra.percent / 100 : 0;
  const bytes = "bytes" in extra ? extra.bytes : share * demand.blocks * blockSize;
  const files = Math.ceil(Math.max(share * demand.files, bytes / Math.min(BYTES_PER_EXTRA_INODE, limits.maxFileSize)));
  return { ...demand, files: demand.files + files, blocks: demand.blocks + Math.ceil(bytes / blockSize) };
}

function describeIn(label: string): (path: Bytes) => string {
  return (path) => `${label}:/${decode(path)}`;
}

/** Works out a new image, and refuses whatever would not fit, without writing anything. */
export function planImage(request: BuildRequest): Blueprint {
  const { format, label, inodes, settings = {}, like, now } = request;
  const { blockSize, sizing } = sizingFor(request);
  let content = request.content ?? bareDirectory(CONTENTS, [], label);
  const numbers: Blueprint["numbers"] = [];
  if (sizing.conventions.numbering) {
    const onNumbered: OnNumbered = (node, name) => numbers.push({ source: labelOfNode(node), path: `/${name}` });
    content = { ...content, children: numberFiles([content], { taken: [], keepNumbers: true, onNumbered }) };
  }
  requireNoObstacles(content, {
    rules: { formatName: format.name, blockSize, limits: sizing.limits, conventions: sizing.conventions },
    describe: describeIn(label),
  });
  const limit = like ? undefined : fixedTime();
  if (limit) clampTimes(content, limit);
  if (limit && sizing.limits.holes) findHolesByContent(content, blockSize);
  const own = sizing.conventions.hasLostAndFound
    ? [bareDirectory(LOST_AND_FOUND, [], `${label}:/${LOST_AND_FOUND}`)]
    : [];
  const demand = { ...demandOf({ ...content, children: mergeNodes(own, content.children ?? []) }, sizing, blockSize) };
  demand.files = numbers.reduce((most, { path }) => Math.max(most, Number(path.slice(1)) + 1), demand.files);
  // An image made empty is made to be filled, so it needs room for a file and the entry that names it.
  const least = request.content
    ? demand
    : { ...demand, files: 1, blocks: 1 + Math.max(demand.blocks, sizing.directoryBlocks(["a"])) };
  const asked = {
    format,
    blockSize,
    blocks: blocksAsked(request, blockSize),
    inodes,
    demand: withExtra(least, request, sizing, blockSize),
    hasContent: request.content !== undefined,
    settings,
    like,
  };
  const usual = asked.blocks === undefined && !request.extra ? format.defaultBlocks : undefined;
  const geometry =
    (usual !== undefined && tolerating(["ENOSPC", "EINVAL"], () => planGeometry({ ...asked, blocks: usual }))) ||
    planGeometry(usual === undefined ? asked : { ...asked, demand: { ...least, blocks: least.blocks + SPARE_BLOCKS } });
  return {
    ...geometry,
    format,
    label,
    blockSize,
    content,
    now,
    numbers,
    size: request.size ?? geometry.blocks * blockSize,
  };
}

/** Random, unless the build is to be reproducible: then it follows from the tree, so that other trees still differ. */
function entropyFor({ content, size, format }: Blueprint): Buffer {
  const { createHash, randomBytes } = require("node:crypto") as typeof import("node:crypto");
  const seed = fixedTime()?.seconds ?? (process.env["INODEKIT_ENTROPY"] || undefined);
  if (seed === undefined) return randomBytes(32);
  const hash = createHash("sha256").update(`${format.name} ${size} ${seed}`);
  forEachNode(content, (node) =>
    hash.update(`/${node.name}/${node.type} ${node.size ?? 0} ${node.children?.length}`, "latin1"),
  );
  return hash.digest();
}

export interface WriteOptions extends TransferOptions {
  /** The device is the image file itself, whose holes others will see. */
  readonly fillsHoles?: boolean;
  readonly warn?: ((message: string) => void) | undefined;
  /** Runs once the empty file system is written, with the bytes that belong to the format itself. */
  readonly onLaidOut?: (regions: readonly Span[]) => void;
  /** Runs once the content is in. */
  readonly complete?: (volume: Volume) => Steps;
}

/** Writes a planned image to a device of zeros that nobody else can see. */
export function* writeImage(blueprint: Blueprint, device: Device, options: WriteOptions = {}): Steps<Summary> {
  const { format, label, content } = blueprint;
  const now = blueprint.now ?? fixedTime() ?? wallTime();
  const recording = new RecordingDevice(device);
  const disk = new Disk(plainStore(recording, "unpublished"), blueprint.blockSize);
  disk.begin();
  blueprint.layout.write(disk, now, entropyFor(blueprint));
  disk.commit();

  const volume = new Volume({ label, format, disk }, { now: blueprint.now });
  options.onLaidOut?.(regionBytes(volume.fs, disk));
  if (options.fillsHoles) {
    const holes = neededBytes(volume.fs, disk).without(recording.written);
    yield* allocateZeros(device, zerosToAllocate(holes, (message) => options.warn?.(`${label}: ${message}`)).spans());
  }
  const owner = { uid: 0, gid: 0 };
  options.onStart?.(bytesToRead(content));
  const filler = device.shared && new ImageFiller(volume, device.shared.file, device.shared.origin);
  yield* volume.transactSteps(function* () {
    const { inodes, root } = volume.fs;
    if (!inodes.read(root)) createRoot(volume, { ...owner, mode: defaultMode("directory"), atime: now, mtime: now });
    if (volume.conventions.hasLostAndFound) {
      create(
        volume,
        { parent: root, name: LOST_AND_FOUND },
        { type: "directory", metadata: { ...owner, mode: 0o700, atime: now, mtime: now } },
      );
    }
    const sink = new ImageSink(volume, 0o022, { owner, filler });
    const copyOptions = { preserve: true, onProgress: options.onProgress };
    volume.fs.writing?.setFilling?.(true);
    try {
      yield* new Copier(sink, describeIn(label), copyOptions).copyInto(root, content);
    } finally {
      filler?.abandon();
    }
    volume.fs.writing?.setFilling?.(false);
    if (options.complete) yield* options.complete(volume);
    blueprint.layout.finish?.(volume.settled().disk);
  });
  // Settings may have made it another of its kind, as ext4 is ext2 with more features.
  return { ...summarise(volume), format: blueprint.layout.formatName ?? format.name };
}

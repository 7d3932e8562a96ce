// Writes a planned image to a device: first the empty file system, and then the content.
import type { RunSet, Span } from "../base/run-set";
import type { Steps } from "../base/steps";
import { LOST_AND_FOUND } from "../base/text";
import { fixedTime, wallTime } from "../base/time";
import { allocateZeros, type Device } from "../device/device";
import { Disk } from "../device/disk";
import { RecordingDevice } from "../device/recording";
import { plainStore } from "../device/store";
import { summarise, type Summary } from "../inspect/summary";
import type { FileSystem } from "../seam/file-system";
import { defaultMode } from "../seam/inode";
import { Copier } from "../transfer/copier";
import type { TransferOptions } from "../transfer/copy";
import { bytesToRead } from "../transfer/planning/demand";
import { ImageFiller } from "../transfer/sinks/image-filler";
import { ImageSink } from "../transfer/sinks/image-sink";
import { forEachNode } from "../transfer/tree";
import { create, createRoot } from "../volume/namespace";
import { Volume } from "../volume/volume";
import { neededBytes, regionBytes, zerosToAllocate } from "./needed-bytes";
import { describeIn, type ImagePlan } from "./plan";

/**
 * Returns the 32 bytes from which a format takes its UUID and other unique values. They are random, unless the build
 * must be reproducible. In that case they are a hash of the tree, so that different trees still get different values.
 */
function entropyFor({ content, size, format }: ImagePlan): Buffer {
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
  /** Allocates the empty blocks that the file system relies on. Set it if the device is the final image file. */
  readonly fillsHoles?: boolean;
  readonly warn?: ((message: string) => void) | undefined;
  /** Called after the empty file system is written, with the byte ranges of the format's own structures. */
  readonly onLaidOut?: (regions: readonly Span[]) => void;
  /** Runs after the content is copied, in the same transaction. */
  readonly complete?: (volume: Volume) => Steps;
  /** Called with the finished file system, while its device is still open. */
  readonly onBuilt?: ((fs: FileSystem) => void) | undefined;
}

export interface WrittenImage {
  readonly summary: Summary;
  /** The bytes that were written through the device. File data that was copied straight to the host file is not included. */
  readonly written: RunSet;
}

/** Writes a planned image. The device must hold only zeros, and no other process may be using it. */
export function* writeImage(plan: ImagePlan, device: Device, options: WriteOptions = {}): Steps<WrittenImage> {
  const { format, label, content } = plan;
  const now = plan.now ?? fixedTime() ?? wallTime();
  const recording = new RecordingDevice(device);
  const disk = new Disk(plainStore(recording, "unpublished"), plan.blockSize);
  disk.begin();
  plan.layout.write(disk, now, entropyFor(plan));
  disk.commit();

  const volume = new Volume({ label, format, disk }, { now: plan.now });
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
    plan.layout.finish?.(volume.flushed().disk);
  });
  options.onBuilt?.(volume.fs);
  // The settings can change the format's name. For example, ext2 with extents is ext4.
  const summary = { ...summarise(volume), format: plan.layout.formatName ?? format.name };
  return { summary, written: recording.written };
}

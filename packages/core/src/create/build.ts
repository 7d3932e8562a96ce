// create/: makes a new file system (mkfs), and resizes an existing one (fsresize). This file describes mkfs.
//
// A build has two inputs. A `BuildRequest` says what to build: the format, the size, the settings and the sources. A
// `Target` says where the image is written. The build then has three stages. First `content.ts` reads the sources into
// a tree of names, sizes and metadata, without the file data. Then `plan.ts` checks that tree against the limits of the
// format, and chooses the geometry. Finally `write.ts` writes an empty file system and copies the tree into it. A
// request that cannot be met is therefore refused before any byte of the target changes.
//
// CHOOSING A SIZE
//
// The format's `Sizing` counts the blocks that each file and directory needs. It may count too many, but never too few.
// The sum over the tree, together with the number of inodes, is the "demand". The size of the image does not follow
// directly from the demand, because a larger image also needs larger bitmaps, more inode tables, and perhaps a longer
// journal. Each format has its own rules for those. So the engine does not compute the size; it searches for it.
// `Format.layout` works out, without writing, what a given number of blocks would hold. `geometry.ts` starts at the
// demand, takes ever larger steps until a layout holds the demand, and then bisects to find the smallest size that
// does. If the user gave a size that is too small, the same search finds the size to suggest in the error message.
//
// KEEPING EACH TARGET ATOMIC
//
// After an error, a Ctrl-C or a crash, the user must find either the old content or the complete new file system.
// `write.ts` knows nothing about this: it needs a device of zeros that no other process reads, and it writes in any
// order. Each of the three targets provides such a device in its own way.
//
// 1. A new file (`targets/new-file.ts`). The image is built in a temporary file in the same directory, synced, and then
// given its final name. That last step is the commit. Until then the old file, if there is one, is unchanged.
//
// 2. A range of an existing file (`targets/range.ts`). A rename cannot replace a partition, and it would leave hard
// links and open descriptors pointing at the old file. So the image is built in a scratch file, and its used bytes are
// copied into the range in one commit, through a journal file beside the image. The old data in the free blocks is
// erased only after that commit. If the range holds only zeros, a large image is built directly in it, so that its data
// is written only once. Its superblock, bitmaps and inode tables are then held back until the commit. A kill can leave
// file data in such a range, but not a partial file system. This is also the only way to build in a directory where no
// journal file can be created; the final writes are then not protected against a crash.
//
// 3. Scratch space (`targets/scratch.ts`): a buffer for an image in memory, or an unnamed temporary file for a dry run.
// Nothing is replaced, so a failure only discards the scratch space.
//
// For a path on the host, `targets/host-file.ts` takes the lock and chooses between the first two.
import { once, type Steps } from "../base/steps";
import type { HostPath } from "../host/path";
import type { Summary } from "../inspect/summary";
import { openContent } from "./content";
import { holdsAttributes, type ImagePlan, planImage } from "./plan";
import type { BuildRequest } from "./request";
import type { WriteOptions } from "./write";

/** The place where a new image is written. */
export interface Target {
  /** The size in bytes, if the target decides it. A partition does, and so may an existing file. */
  readonly size?: number | undefined;
  /** The sector size of the partitioned disk that contains the target. */
  readonly sectorSize?: number | undefined;
  /** The host identity of the file that is overwritten. That file is left out if it is inside a source directory. */
  readonly replaced?: string | undefined;
  /** Where a source, such as a compressed tar, may keep temporary files. */
  readonly scratchDirectory: HostPath;
  /** Writes the whole image, or leaves the target as it was. */
  write(plan: ImagePlan, options: WriteOptions): Steps<Summary>;
  close(): void;
}

export interface BuiltImage {
  readonly summary: Summary;
  readonly numbers: ImagePlan["numbers"];
}

function warnAboutResult({ label, inodes = 0, warn }: BuildRequest, { layout }: ImagePlan, summary: Summary): void {
  if (summary.inodes < inodes)
    warn?.(`${label}: only ${summary.inodes} of the ${inodes} inodes fit; give a larger size for more`);
  for (const note of layout.notes ?? []) warn?.(`${label}: ${note}`);
}

/** Reads the sources, plans the image and writes it. The caller closes the target. */
export function* build(given: BuildRequest, target: Target, options: WriteOptions): Steps<BuiltImage> {
  const { sectorSize = 0, replaced, scratchDirectory } = target;
  const request = { ...given, size: target.size ?? given.size, sectorSize };
  const { label, warn } = request;
  const attributes = holdsAttributes(request);
  const source = openContent(request.content ?? {}, { replaced, scratchDirectory, attributes });
  const closeSource = once(() => source?.close());
  try {
    const plan = planImage(request, source?.tree);
    if (plan.blockSize < sectorSize)
      warn?.(
        `${label}: the file system's blocks are smaller than the disk's sectors of ${sectorSize} bytes, so Linux cannot mount it`,
      );
    const summary = yield* target.write(plan, { ...options, onRead: closeSource, warn });
    warnAboutResult(request, plan, summary);
    return { summary, numbers: plan.numbers };
  } finally {
    closeSource();
  }
}

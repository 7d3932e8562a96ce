// The checks of an inode's size that are specific to ext: those for very large files, and those for symlinks.
import type { Content } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import { ignoreDamage, type Report } from "../../../seam/problem";
import { extInodeProblems } from "../../../wording/findings/ext-inodes";
import { type ExtContext, hasFlag } from "../context";
import { maxFileSize } from "../limits";
import { blockMapShape } from "../mapping/content";
import { ExtentTree } from "../mapping/extent-tree";
import { BLOCK_AREA, EXTENT_HEADER } from "../structs";

/** A file may have one block that starts at its size, but e2fsck allows that only if its extents fit in the inode. */
export function endsWithBlockPastSize(inode: Inode, context: ExtContext): boolean {
  const { type, raw, size } = inode;
  const logical = size / context.disk.blockSize;
  if (type !== "file" || size === 0 || !Number.isInteger(logical) || !hasFlag(raw, "extents")) return false;
  if (EXTENT_HEADER.fields.depth.get(raw, BLOCK_AREA.offset) === 0) return false;
  const tree = new ExtentTree({ ...context, report: ignoreDamage }, inode);
  const last = tree.runs(logical, Infinity).findLast((run) => !run.unwritten);
  return last !== undefined && last.logical + last.count === logical + 1 && !tree.extendsPastSize;
}

/**
 * e2fsck accepts any size that the mapping can address, even beyond the largest that the kernel would write, so that is
 * only a warning. The copy in memory is corrected so that the generic check does not report it as an error.
 */
export function checkLargeSize({ disk, features, geometry, report }: ExtContext, inode: Inode): void {
  const { blockSize } = disk;
  const largest = maxFileSize(blockSize, features, geometry.stored.rev_level === 0);
  const addressable = hasFlag(inode.raw, "extents")
    ? 2 ** 32 * blockSize - 1
    : blockMapShape(blockSize).maxBlocks * blockSize;
  if (inode.size <= largest || inode.size > addressable) return;
  const message = extInodeProblems.sizeBeyondLinux(inode.size, largest);
  const site = { field: "size", expected: { least: 0, most: largest } };
  report({ code: "size-mismatch", message, site, inode: inode.number, warning: true });
  inode.size = largest;
}

/**
 * e2fsck accepts a NUL in an inline target, and the kernel reads the target up to it, so this is only a warning. The
 * copy in memory is corrected so that the generic check does not report the same NUL as an error.
 */
function checkInlineTarget(report: Report, inode: Inode, target: Buffer): void {
  const length = target.indexOf(0);
  if (length < 0) return;
  const message = extInodeProblems.inlineSymlinkNul(inode.size, length);
  report({
    code: "inode-invalid",
    message,
    site: { field: "size", expected: length },
    inode: inode.number,
    warning: true,
  });
  if (length > 0) inode.size = length;
  else inode.type = "file";
}

/** The kernel reads a target as a C string, and expects a short one in the inode. */
export function checkSymlink({ disk, report }: ExtContext, inode: Inode, content: Content): void {
  const { number, size, raw } = inode;
  if (size === 0 || size >= disk.blockSize) return;
  if (hasFlag(raw, "inline_data")) {
    const held = content.inline?.length;
    if (size === held) return checkInlineTarget(report, inode, content.inline!);
    const message = extInodeProblems.inlineSymlinkSize(size, held);
    report({ code: "inode-invalid", message, site: { field: "size", expected: held }, inode: number, remedy: "size" });
    return;
  }
  const [run] = content.runs(0, 1);
  const bytes = content.inline ?? (run && disk.view(run.start));
  const isMisplaced = size < BLOCK_AREA.size && !content.inline;
  if (!bytes || (bytes[size] === 0 && !isMisplaced)) return;
  const message = isMisplaced ? extInodeProblems.shortSymlinkInBlock() : extInodeProblems.symlinkEnd(size);
  report({
    code: "inode-invalid",
    message,
    site: { field: "size", expected: bytes.indexOf(0) },
    inode: number,
    remedy: "size",
  });
}

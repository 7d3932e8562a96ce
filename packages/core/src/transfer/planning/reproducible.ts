import { isZero } from "../../base/buffers";
import { RunSet } from "../../base/run-set";
import { finish } from "../../base/steps";
import type { Time } from "../../base/time";
import { readInChunks } from "../copier";
import { forEachNode, type TreeNode } from "../tree";

/**
 * Turns each block of zeros into a hole, so that the image does not depend on where the source happens to have holes.
 */
export function findHolesByContent(top: TreeNode, blockSize: number): void {
  forEachNode(top, (node) => {
    if (node.type !== "file") return;
    const data = new RunSet();
    const note = (bytes: Buffer, position: number): void => {
      for (let at = 0; at < bytes.length;) {
        const end = Math.min(bytes.length, at + blockSize - ((position + at) % blockSize));
        if (bytes[at] !== 0 || !isZero(bytes.subarray(at, end))) data.add(position + at, end - at);
        at = end;
      }
    };
    finish(readInChunks(node, note));
    const spans = data.spans();
    if (spans[0]?.count !== node.size) node.spans = spans;
  });
}

/**
 * Reduces each modification time that is later than `limit` to `limit`. The access time is set to the modification
 * time, because it would otherwise depend on when the source was last read.
 */
export function clampTimes(top: TreeNode, limit: Time): void {
  forEachNode(top, (node) => {
    const { mtime } = node.metadata;
    const clamped = mtime && (mtime.seconds >= limit.seconds ? limit : mtime);
    if (clamped) node.metadata = { ...node.metadata, atime: clamped, mtime: clamped };
  });
}

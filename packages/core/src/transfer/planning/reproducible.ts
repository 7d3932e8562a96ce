import { isZero } from "../../base/buffers";
import { RunSet } from "../../base/run-set";
import { finish } from "../../base/steps";
import type { Time } from "../../base/time";
import { pump } from "../copier";
import { forEachNode, type TreeNode } from "../tree";

/** Makes each block of zeros a hole, so that how the source happened to be stored does not show in the result. */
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
    finish(pump(node, note));
    const spans = data.spans();
    if (spans[0]?.count !== node.size) node.spans = spans;
  });
}

/** Later times become `limit`. Access times say only when the source was last read, so they follow the others. */
export function clampTimes(top: TreeNode, limit: Time): void {
  forEachNode(top, (node) => {
    const { mtime } = node.metadata;
    const clamped = mtime && (mtime.seconds >= limit.seconds ? limit : mtime);
    if (clamped) node.metadata = { ...node.metadata, atime: clamped, mtime: clamped };
  });
}

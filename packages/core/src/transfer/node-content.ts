import { namingSubject } from "../base/errors";
import { RunSet } from "../base/run-set";
import type { Readable } from "../device/device";
import { labelOfNode, spansOfNode, type TreeNode } from "./tree";

/** Opens a file of known size for reads at any position, for the duration of `use`. Its holes read as zeros. */
export function withNodeContent<Result>(
  node: TreeNode,
  use: (content: Readable) => Result,
  onRead?: (bytes: number) => void,
): Result {
  const label = labelOfNode(node);
  const data = RunSet.of(spansOfNode(node));
  const reader = namingSubject(label, () => node.origin.open(node));
  let buffer = Buffer.alloc(0);
  const read = (target: Uint8Array, position: number): void => {
    target.fill(0);
    for (const { start, count } of data.within(position, target.length)) {
      // A reader needs one byte more than it is asked to read.
      if (buffer.length <= count) buffer = Buffer.allocUnsafe(count + 1);
      const length = namingSubject(label, () => reader.read(buffer, count, start));
      target.set(buffer.subarray(0, length), start - position);
    }
    onRead?.(target.length);
  };
  try {
    return use({ size: node.size ?? 0, read, dataSpans: () => data.spans() });
  } finally {
    reader.close();
  }
}

import { refusal } from "../base/errors";
import { decode } from "../base/text";
import type { HostPath } from "../host/path";
import { scanHost } from "../transfer/host-source";
import { CONTENTS } from "../transfer/sources";
import type { TreeNode } from "../transfer/tree";

export type ContentSource = HostPath;

export interface OpenContent {
  readonly tree: TreeNode;
  /** May be called more than once. */
  close(): void;
}

/** What a new image is to be filled from. The file that it will replace, if any, is left out. */
export function openContent(source: ContentSource, replaced: string | undefined): OpenContent {
  const tree = scanHost(source, CONTENTS, {
    follow: true,
    avoid: replaced === undefined ? undefined : { identity: replaced },
  });
  if (tree.type !== "directory") throw refusal("ENOTDIR", `${decode(source)}: is not a folder`);
  return { tree, close: () => {} };
}

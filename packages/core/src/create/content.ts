import { LOST_AND_FOUND } from "../base/text";
import type { WaitOptions } from "../device/lock";
import type { HostPath } from "../host/path";
import { openVolume } from "../open";
import { scanHost } from "../transfer/host-source";
import { ImageScanner } from "../transfer/image-source";
import { CONTENTS } from "../transfer/sources";
import type { TreeNode } from "../transfer/tree";
import { closingOnFailure } from "../volume/medium";
import { find, type ImagePath, qualified, ROOT_PATH } from "../volume/paths";

/** A host folder or image, or a directory in an image. */
export interface ContentSource {
  readonly file: HostPath;
  readonly within?: ImagePath | undefined;
}

export interface OpenContent {
  readonly tree: TreeNode;

  close(): void;
}

function openImageContent({ file, within = ROOT_PATH }: ContentSource, options: WaitOptions): OpenContent {
  const volume = openVolume(file, { ...options, writable: false });
  const tree = closingOnFailure(volume.disk.store, qualified(volume, within), () => {
    const { inode } = volume.directory(find(volume, within, true).inode.number);
    return new ImageScanner(volume).scan(inode.number, CONTENTS, within);
  });
  // An empty lost+found is part of the old format, not of the content.
  tree.children = tree.children?.filter((node) => node.name !== LOST_AND_FOUND || node.children?.length !== 0);
  return { tree, close: () => volume.close() };
}

/** What a new image is to be filled from. The file that it will replace, if any, is left out. */
export function openContent(
  source: ContentSource,
  options: WaitOptions & { readonly replaced?: string | undefined },
): OpenContent {
  const { replaced } = options;
  const tree = scanHost(source.file, CONTENTS, {
    follow: true,
    avoid: replaced === undefined ? undefined : { identity: replaced },
  });
  return tree.type === "directory" ? { tree, close: () => {} } : openImageContent(source, options);
}

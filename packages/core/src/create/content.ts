// Reads the sources of a new image, and combines them into one tree.
import { openContainer } from "../container";
import { namingSubject, refusal } from "../base/errors";
import type { Metadata } from "../base/metadata";
import { LOST_AND_FOUND } from "../base/text";
import { openVolume } from "../check/open";
import type { WaitOptions } from "../device/lock";
import { isStandardInput } from "../device/streams";
import { canReadHostAttributes } from "../host/attributes";
import { statIfPresent } from "../host/files";
import { type HostPath, IS_WINDOWS, STANDARD_STREAM } from "../host/path";
import { looksLikeTar, openTar } from "../tar/input";
import { type Exclusion, withoutExcluded } from "../transfer/sources/exclusion";
import { scanHost } from "../transfer/sources/host-source";
import { ImageScanner } from "../transfer/sources/image-source";
import { CONTENTS } from "../transfer/sources/sources";
import { bareDirectory, forEachNode, labelOfNode, type OpenTree, type TreeNode } from "../transfer/tree";
import { TreeEditor } from "../transfer/tree-editor";
import { closingOnFailure, testHostFile, isImageFile, type OpeningOptions } from "../volume/identify";
import { find, type ImagePath, qualified, ROOT_PATH } from "../volume/paths";
import { applyDeviceTable } from "./device-table";

/** A host directory, a tar archive ("-" for standard input), an image, or a directory in an image. */
export interface ContentSource {
  readonly file: HostPath;
  readonly within?: ImagePath | undefined;
  /** Set if the source is a container image. */
  readonly container?: { readonly tag: string | undefined } | undefined;
}

export interface ContentOptions extends WaitOptions {
  /** Later sources override earlier ones. */
  readonly from?: readonly ContentSource[] | undefined;
  readonly excludes?: Exclusion | undefined;
  readonly platform?: string | undefined;
  /** Metadata for the root directory only. */
  readonly root?: Partial<Metadata> | undefined;
  readonly dropsAttributes?: boolean | undefined;
  /** The format that the user named. A source image may have this format, or any format that can be detected. */
  readonly formats?: OpeningOptions["formats"];
  /** Where the file system is in each source that is a disk image. */
  readonly sourcePlace?: Pick<OpeningOptions, "partition" | "offset"> | undefined;
  /** The owner of every file. Device tables are applied afterwards, and can override it. */
  readonly owner?: Pick<Partial<Metadata>, "uid" | "gid"> | undefined;
  readonly deviceTables?: readonly HostPath[] | undefined;
}

interface TargetInfo {
  /** The host identity of the file that the new image will replace. That file is left out of the tree. */
  readonly replaced?: string | undefined;
  readonly scratchDirectory: HostPath;
  /** Whether the new image can hold extended attributes. */
  readonly attributes: boolean;
}

function openImageContent(
  { file, within = ROOT_PATH }: ContentSource,
  { lockTimeout, warn, formats, excludes, sourcePlace }: ContentOptions,
  attributes: boolean,
): OpenTree {
  const volume = openVolume(file, {
    ...sourcePlace,
    isShared: sourcePlace !== undefined,
    lockTimeout,
    warn,
    formats,
    mayBeOther: true,
    isConverted: true,
    writable: false,
  });
  const tree = closingOnFailure(volume.disk.store, qualified(volume, within), () => {
    const { inode } = volume.directory(find(volume, within, true).inode.number);
    return new ImageScanner(volume, attributes).scan(inode.number, CONTENTS, within);
  });
  // An empty lost+found is part of the old format, not of the content.
  tree.children = tree.children?.filter((node) => node.name !== LOST_AND_FOUND || node.children?.length !== 0);
  return { tree: withoutExcluded([tree], excludes)[0]!, close: () => volume.close() };
}

export function isImageSource({ file, within }: ContentSource, formats: ContentOptions["formats"]): boolean {
  // A tar whose first member is an image can look like an image. An image never looks like a tar, so the tar test wins.
  return (
    within !== undefined ||
    (file !== STANDARD_STREAM && isImageFile(file, formats) && !testHostFile(file, looksLikeTar))
  );
}

function openSource(
  source: ContentSource,
  options: ContentOptions,
  { replaced, scratchDirectory, attributes }: TargetInfo,
): OpenTree {
  const { file, container } = source;
  const { warn, excludes, platform } = options;
  if (container) {
    return openContainer(file, scratchDirectory, { ...container, platform, warn, excludes });
  }
  if (file !== STANDARD_STREAM && statIfPresent(file)?.isDirectory()) {
    if (attributes && !IS_WINDOWS && !canReadHostAttributes())
      warn?.("extended attributes are not copied, because reading them needs Linux and the package koffi");
    const avoid = replaced === undefined ? undefined : { identity: replaced };
    const tree = scanHost(file, CONTENTS, { follow: true, avoid, attributes, warn, excludes });
    return { tree: withoutExcluded([tree], excludes)[0]!, close: () => {} };
  }
  return isImageSource(source, options.formats)
    ? openImageContent(source, options, attributes)
    : openTar(file, scratchDirectory, { warn, excludes });
}

function overlayAll([first = bareDirectory(CONTENTS, [], "the root"), ...later]: readonly TreeNode[]): TreeNode {
  const editor = new TreeEditor(first, labelOfNode(first));
  for (const tree of later) namingSubject(labelOfNode(tree), () => editor.overlay(tree));
  return editor.finish();
}

/** Returns the tree to copy into a new image, or undefined if the image is to be empty. */
export function openContent(options: ContentOptions, target: TargetInfo): OpenTree | undefined {
  const { from = [], owner, root, deviceTables = [], dropsAttributes, warn } = options;
  if (options.platform !== undefined && !from.some(({ container }) => container))
    throw refusal(
      "EINVAL",
      "a platform can be chosen only for a container image; give one as the source, in the form oci:PATH",
    );
  if ([...from.map(({ file }) => file), ...deviceTables].filter(isStandardInput).length > 1)
    throw refusal(
      "EINVAL",
      "standard input is named twice, but can be read only once; save one of the inputs to a file",
    );
  if (from.length === 0 && !owner && !root && deviceTables.length === 0) return undefined;
  const opened: OpenTree[] = [];
  const close = (): void => opened.forEach((source) => source.close());
  try {
    const attributes = target.attributes && !dropsAttributes;
    for (const source of from) opened.push(openSource(source, options, { ...target, attributes }));
    const top = overlayAll(opened.map(({ tree }) => tree));
    if (opened.length > 1) withoutExcluded([top], options.excludes);
    if (dropsAttributes) forEachNode(top, (node) => (node.attributes = undefined));
    if (owner) forEachNode(top, (node) => (node.metadata = { ...node.metadata, ...owner }));
    top.metadata = { ...top.metadata, ...root };
    return { tree: deviceTables.reduce((tree, table) => applyDeviceTable(tree, table, warn), top), close };
  } catch (error) {
    close();
    throw error;
  }
}

// A copy that replaces an image with a file that is not one is nearly always a forgotten ":/" after the image's name.
import { isZero } from "../../base/buffers";
import { namingSubject, type InodekitError, refusal } from "../../base/errors";
import { MIB } from "../../base/quantities";
import { decode } from "../../base/text";
import { holdsData, type Readable, readBytes } from "../../device/device";
import { readPartitionTable } from "../../device/partitions";
import type { HostPath } from "../../host/path";
import type { Format } from "../../seam/format";
import { chooseAmong, probe, probeDeeply } from "../../volume/detect";
import { imageNameKind } from "../../volume/extensions";
import { testHostFile } from "../../volume/identify";
import { describeNearMatch } from "../../volume/forced-format";
import { anyForeignFormat } from "../../volume/foreign-formats";
import { withNodeContent } from "../node-content";
import { ImageOrigin } from "../sources/image-source";
import { labelOfNode, type TreeNode } from "../tree";

const SECTOR_BYTES = 512;
const SEARCHED_BYTES = 4 * MIB;

/** Even a full image has unused metadata, whereas text and compressed data have no long run of zeros. */
function hasZeroSector(file: Readable): boolean {
  const head = readBytes(file, 0, Math.min(file.size, SEARCHED_BYTES));
  for (let at = 0; at < head.length; at += SECTOR_BYTES) if (isZero(head.subarray(at, at + SECTOR_BYTES))) return true;
  return false;
}

/**
 * Whether a file is an image of any kind: a supported or unsupported file system, a partitioned disk, or a damaged
 * image. An image with a destroyed superblock cannot be recognised by its content alone. It counts as an image if it is
 * named like one, consists of whole sectors, and has both data and a sector of zeros.
 */
function isAnyImage(file: Readable, name: string, formats: readonly Format[]): boolean {
  if (file.size === 0) return false;
  const foreign = anyForeignFormat(file);
  if (foreign) return foreign.kind === "image" || imageNameKind(name) === "compressed";
  if (probe(file) ?? chooseAmong(formats, file) ?? readPartitionTable(file)) return true;
  // The search for a damaged superblock is too slow to run on every file of a large tree.
  const [hasImageName, isWholeSectors] = [imageNameKind(name) === "plain", file.size % SECTOR_BYTES === 0];
  if (!(hasImageName || isWholeSectors) || !hasZeroSector(file)) return false;
  return (
    (hasImageName && isWholeSectors && holdsData(file)) || (probeDeeply(file) ?? describeNearMatch(file)) !== undefined
  );
}

/**
 * Returns an error if `node` is not an image and would replace an image at `path`. The user can override this with -f.
 */
export function replacedImageFault(path: HostPath, size: number, node: TreeNode): InodekitError | undefined {
  // The format of the source's image may come from a description, which detection does not know.
  const formats = node.origin instanceof ImageOrigin ? [node.origin.volume.format] : [];
  if (!testHostFile(path, (file) => isAnyImage(file, decode(path), formats))) return undefined;
  // A source of the same size is tested under the old file's name, so that a copy that succeeded can be repeated.
  const isImage = (file: Readable): boolean => isAnyImage(file, decode(file.size === size ? path : node.path), formats);
  // A stream has no size. It cannot be read before the copy, so it never counts as an image.
  const canBeRead = node.type === "file" && Boolean(node.size);
  if (canBeRead && namingSubject(labelOfNode(node), () => withNodeContent(node, isImage))) return undefined;
  return refusal(
    "EEXIST",
    `is an image, and would be replaced by a ${node.type} that is not one; use fscp with ${decode(path).replace(/^\.\//, "")}:/ to copy into it, or -f to replace it`,
  );
}

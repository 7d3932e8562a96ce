import { InodekitError } from "../base/errors";
import { byName, type Bytes, decode } from "../base/text";
import type { CheckResult } from "../check/findings";
import type { InodeType } from "../seam/inode";
import { type BlockMap, mapBlocks } from "./block-map";
import type { FieldView } from "./fields";
import { slotFieldsOf, treeOf, type TreeView } from "./inode";
import type { BasicFacts, Inspector } from "./inspector";

export interface CountedInode {
  readonly number: number;
  readonly type: InodeType;
  readonly size: number;
  readonly tree: TreeView[];
  readonly attributeBlock: number | undefined;
  readonly fields: FieldView[];
}

/** Everything about an image except the contents of its files. The HTML report is made from this. */
export interface Census extends BasicFacts {
  /** The result of the check, or the reason why the image could not be checked. */
  readonly check: CheckResult | string;
  /** Every directory entry, parents first. `parent` is an index into this list, or -1 for the root. */
  readonly entries: [parent: number, name: string, inode: number][];
  readonly blockSize: number;
  readonly inodeCount: number;
  readonly map: BlockMap | undefined;
  readonly problems: string[];
}

function entriesOf(inspector: Inspector): Census["entries"] {
  const named = [...inspector.paths]
    .flatMap(([inode, paths]) => paths.map((name) => ({ name, inode })))
    .toSorted(byName);
  const indexOfPath = new Map<string, number>();
  return named.map(({ name: path, inode }, index) => {
    if (!indexOfPath.has(path)) indexOfPath.set(path, index);
    // A damaged name may hold slashes, so the parent is the longest prefix that is a path.
    let cut = path.lastIndexOf("/");
    while (cut > 0 && !indexOfPath.has(path.slice(0, cut))) cut = path.lastIndexOf("/", cut - 1);
    return [index === 0 ? -1 : (indexOfPath.get(path.slice(0, cut)) ?? 0), decode(path.slice(cut + 1) as Bytes), inode];
  });
}

function checkOf(inspector: Inspector): Census["check"] {
  try {
    return inspector.check();
  } catch (error) {
    if (!(error instanceof InodekitError) || error.kind !== "unsupported") throw error;
    return error.message;
  }
}

export function takeCensus(inspector: Inspector, visit: (inode: CountedInode) => void): Census {
  const { volume } = inspector;
  const known = { ...inspector.overview(), check: checkOf(inspector), entries: entriesOf(inspector) };
  inspector.attempt(() =>
    volume?.fs.inodes.scan((inode) => {
      const { number, type, size } = inode;
      const tree = treeOf(inspector, volume, inode);
      const [attributeBlock] = volume.fs.attributes?.blocksOf(inode) ?? [];
      // Inline data is file content, so it is left out.
      const fields = slotFieldsOf(inspector, volume, number).filter(({ name }) => name !== "inline");
      visit({ number, type, size, tree, attributeBlock, fields });
    }),
  );
  const map = volume && mapBlocks(inspector, volume);
  return {
    ...known,
    blockSize: volume?.disk.blockSize ?? 0,
    inodeCount: volume?.fs.inodes.total ?? 0,
    map,
    problems: inspector.problems,
  };
}

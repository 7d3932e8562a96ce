import { refusal } from "../base/errors";
import { contains, endOf } from "../base/run-set";
import type { PlacedStruct } from "../base/struct";
import { decode } from "../base/text";
import { readBytes } from "../device/device";
import type { MappingBlock, Run } from "../seam/file-system";
import { hasContent, type Inode, type InodeType } from "../seam/inode";
import { readSymlink } from "../volume/file-data";
import type { Volume } from "../volume/volume";
import { attributesView } from "./attributes";
import { fieldsOf, type FieldView } from "./fields";
import type { Inspector } from "./inspector";

export interface InodeRow {
  inode: number;
  type: InodeType;
  links: number;
  size: number;
  /** The number of data blocks and mapping blocks. */
  blocks: number;
  path?: string | undefined;
}

/** A node of an inode's block mapping: a run of data blocks, or a mapping block with its children. */
export type TreeView = ({ kind: "data" } & Run) | ({ kind: "mapping"; children: TreeView[] } & MappingBlock);

/** A struct in a block, decoded. */
export interface StructView {
  label: string;
  struct: string;
  /** The offset from the start of the block. */
  offset: number;
  size: number;
  unused: boolean;
  fields: FieldView[];
}

export interface InodeView {
  inode: number;
  type: InodeType | "free";
  size: number;
  paths: string[];
  /** The byte of the image at which the inode's slot starts, if it has a slot. */
  position?: number | undefined;
  fields: FieldView[];
  target?: string | undefined;
  attributes?: Record<string, string> | undefined;
  tree: TreeView[];
  /** A directory's blocks, slot by slot. */
  slots: ({ block: number } & StructView)[];
}

export function viewStruct({ struct, offset, label, unused = false }: PlacedStruct, bytes: Buffer): StructView {
  return { label, struct: struct.name, offset, size: struct.size, unused, fields: fieldsOf(struct, bytes, offset) };
}

export function treeOf(inspector: Inspector, volume: Volume, inode: Inode): TreeView[] {
  const top: TreeView[] = [];
  if (!hasContent(inode.type)) return top;
  const open: { depth: number; children: TreeView[] }[] = [];
  const add = (node: TreeView, depth: number): void => {
    while ((open.at(-1)?.depth ?? Infinity) <= depth) open.pop();
    (open.at(-1)?.children ?? top).push(node);
  };
  inspector.attempt(() =>
    volume.fs.content(inode).walk({
      data: (run) => add({ kind: "data", ...run }, 0),
      mapping(block) {
        const node = { kind: "mapping" as const, ...block, children: [] };
        add(node, block.depth);
        open.push(node);
        return true;
      },
    }),
  );
  return top;
}

export function runsOfTree(tree: readonly TreeView[]): Run[] {
  return tree.flatMap((node) => (node.kind === "data" ? [node] : runsOfTree(node.children)));
}

function blocksInTree(tree: readonly TreeView[]): number {
  return tree.reduce((total, node) => total + (node.kind === "data" ? node.count : 1 + blocksInTree(node.children)), 0);
}

export function listInodes(inspector: Inspector, volume: Volume): InodeRow[] {
  const rows: InodeRow[] = [];
  inspector.attempt(() =>
    volume.fs.inodes.scan((inode) => {
      const { number, type, links, size } = inode;
      rows.push({
        inode: number,
        type,
        links,
        size,
        blocks: blocksInTree(treeOf(inspector, volume, inode)),
        path: undefined,
      });
    }),
  );
  for (const row of rows) row.path = inspector.pathOf(row.inode);
  return rows;
}

function slotsOf(inspector: Inspector, volume: Volume, inode: Inode, tree: readonly TreeView[]): InodeView["slots"] {
  const slots: InodeView["slots"] = [];
  const directory = volume.fs.directory(inode);
  const shown = new Set<number>();
  for (const run of runsOfTree(tree)) {
    for (let block = run.start; block < endOf(run) && !shown.has(block); block++) {
      shown.add(block);
      inspector.attempt(() => {
        const bytes = volume.disk.view(block);
        for (const placement of directory.structsIn(run.logical + block - run.start, bytes)) {
          slots.push({ block, ...viewStruct(placement, bytes) });
        }
      });
    }
  }
  return slots;
}

/** Returns the fields of an inode's slot as they are on disk, whether or not the inode is in use. */
export function slotFieldsOf(inspector: Inspector, volume: Volume, number: number): FieldView[] {
  const read = (): FieldView[] | undefined => {
    const slot = volume.fs.inodes.locate(number);
    return slot && fieldsOf(slot.struct, readBytes(volume.disk, slot.position, slot.struct.size));
  };
  return inspector.attempt(read) ?? [];
}

export function viewInode(inspector: Inspector, volume: Volume, number: number): InodeView {
  const { inodes } = volume.fs;
  if (!contains(inodes.numbers, number) && (number > inodes.numbers.start || !inodes.locate(number))) {
    throw refusal(
      "EINVAL",
      `there is no inode ${number}; the first is ${inodes.numbers.start} and the last is ${endOf(inodes.numbers) - 1}`,
    );
  }
  const slot = inodes.locate(number);
  const inode = inodes.read(number);
  const tree = inode ? treeOf(inspector, volume, inode) : [];
  const target = inode?.type === "symlink" ? inspector.attempt(() => readSymlink(volume, inode)) : undefined;
  return {
    inode: number,
    type: inode?.type ?? "free",
    size: inode?.size ?? 0,
    paths: (inspector.paths.get(number) ?? []).map(decode),
    position: slot?.position,
    fields: slotFieldsOf(inspector, volume, number),
    target: target && decode(target),
    attributes: inode && inspector.attempt(() => attributesView(volume, inode)),
    tree,
    slots: inode?.type === "directory" ? slotsOf(inspector, volume, inode, tree) : [],
  };
}

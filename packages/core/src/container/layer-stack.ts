import { codeOf } from "../base/errors";
import type { Bytes } from "../base/text";
import type { Device } from "../device/device";
import { EntryReader, linkTo } from "../tar/entries";
import { type Extraction, isExcluded } from "../tar/source";
import { withoutExcluded } from "../transfer/sources/exclusion";
import { CONTENTS } from "../transfer/sources/sources";
import { bareDirectory, forEachNode, labelOfNode, type TreeNode } from "../transfer/tree";
import { TreeEditor } from "../transfer/tree-editor";
import { type Change, deleteHidden, roleOf, whiteoutsOver } from "./whiteouts";

interface LayerMember extends Change {
  /** For a hard link: the file that it names in the lower layers, unless an earlier whiteout has deleted that file. */
  readonly lowerTarget: TreeNode | undefined;
}

/** Builds the tree that a container sees, one layer at a time, from the lowest up. */
export class LayerStack {
  private readonly editor: TreeEditor;
  /** Excluded members stay in the tree until the end, because they can replace files and be linked to. */
  private readonly excluded = new Set<TreeNode>();

  constructor(
    label: string,
    private readonly options: Omit<Extraction, "ground">,
  ) {
    this.editor = new TreeEditor(bareDirectory(CONTENTS, [], label), label);
  }

  /** The caller checks the layer's digest, so the layer may end without its end marker. */
  add(layer: Device, label: string): void {
    const reader = new EntryReader(layer, label, this.options.warn);
    const members = this.readMembers(reader);
    deleteHidden(this.editor, members);
    this.addMembers(members, reader);
    reader.applyAcls(this.editor);
  }

  finish(): TreeNode {
    const { excluded } = this;
    const top = this.editor.finish();
    if (excluded.size > 0)
      forEachNode(top, (node) => (node.children &&= node.children.filter((child) => !excluded.has(child))));
    return withoutExcluded([top], this.options.excludes)[0]!;
  }

  private readMembers(reader: EntryReader): LayerMember[] {
    const members: LayerMember[] = [];
    const whiteouts = new Set<string>();
    const findBelow = (names: readonly Bytes[]): TreeNode | undefined => {
      const found = this.editor.find(names);
      return found && whiteoutsOver(names).some((path) => whiteouts.has(path)) ? undefined : found;
    };
    reader.read(({ path, names, node, link }) => {
      const role = roleOf(names);
      if (role === "whiteout" || role === "opaque") whiteouts.add(names.join("/"));
      if (role === "whiteout" && node?.size)
        this.options.warn?.(`${labelOfNode(node)}: has the name of a whiteout, so its contents are left out`);
      const lowerTarget = node ? undefined : findBelow(TreeEditor.namesOf(link));
      members.push({ path, names, node, link, role, lowerTarget });
    }, true);
    return members;
  }

  private addMembers(members: readonly LayerMember[], reader: EntryReader): void {
    const own = new Set<TreeNode>();
    // A hard link may name a member that is not in the tree: AUFS keeps linked files under .wh..wh.plnk.
    const outsideTree = new Map<string, TreeNode | undefined>();
    const targetOf = ({ link, lowerTarget }: LayerMember): TreeNode | undefined => {
      const names = TreeEditor.namesOf(link);
      return this.editor.find(names) ?? outsideTree.get(names.join("/")) ?? lowerTarget;
    };
    for (const member of members) {
      const { names, role } = member;
      try {
        if (role !== "content") {
          outsideTree.set(names.join("/"), member.node ?? targetOf(member));
          continue;
        }
        const node = member.node ?? linkTo(targetOf(member), member);
        this.put(names, node, own);
        own.add(node);
        if (node.type !== "directory" && isExcluded(names, node, this.options.excludes)) this.excluded.add(node);
      } catch (error) {
        throw reader.about(member, error);
      }
    }
  }

  /** A layer need not list the parents of a member. As in overlayfs, such a parent replaces a file of a lower layer. */
  private put(names: readonly Bytes[], node: TreeNode, own: ReadonlySet<TreeNode>): void {
    const { editor } = this;
    try {
      editor.put(names, node);
    } catch (error) {
      if (codeOf(error) !== "ENOTDIR") throw error;
      const depth = names.findIndex((_, index) => !editor.entriesAt(names.slice(0, index + 1)));
      const entries = editor.entriesAt(names.slice(0, depth));
      const obstacle = entries?.get(names[depth]!);
      if (!entries || !obstacle || obstacle.type === "symlink" || own.has(obstacle)) throw error;
      entries.delete(names[depth]!);
      editor.put(names, node);
    }
  }
}

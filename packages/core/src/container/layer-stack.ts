// A container image stores its files as a list of layers. Each layer is a tar archive of the changes to the layers
// below it. The layer stack applies the layers in order, from the lowest up, to one tree of nodes. No file is
// extracted: each node points to its data in a layer, so a file that a higher layer replaces or deletes is never
// copied.
//
// A layer adds or replaces a file by containing it. It deletes a file by containing a whiteout, which is an empty
// member with a special name (see whiteouts.ts). A whiteout applies only to the lower layers, wherever it appears in
// the archive. The members therefore cannot be applied as they are read, and `add` takes four steps:
//
// 1. Read all of the layer's members, without changing the tree. For each hard link, remember the file that it names in
//    the lower layers, because the next step may delete that file.
// 2. Delete the nodes that the layer's whiteouts hide, and the files that its directories replace.
// 3. Add the other members in their order in the archive, as tar would extract them. A hard link names the file that is
//    now at its target's path. If there is none, it names an AUFS-internal member, or the file from step 1.
// 4. Apply the layer's ACLs. This comes last because an ACL may name a user from the tree's own /etc/passwd.
//
// Files that the user excludes are removed only in `finish`. Until then, an excluded file must still replace the file
// below it, and must be available as the target of a hard link.
import { codeOf } from "../base/errors";
import type { Bytes } from "../base/text";
import type { Device } from "../device/device";
import { EntryReader, linkTo } from "../tar/entries";
import { type ExtractionOptions, isExcluded } from "../tar/source";
import { withoutExcluded } from "../transfer/sources/exclusion";
import { CONTENTS } from "../transfer/sources/sources";
import { bareDirectory, forEachNode, labelOfNode, type TreeNode } from "../transfer/tree";
import { TreeEditor } from "../transfer/tree-editor";
import { type Change, deleteHidden, roleOf, whiteoutsThatHide } from "./whiteouts";

interface LayerMember extends Change {
  /** For a hard link: the file that it names in the lower layers, unless an earlier whiteout has deleted that file. */
  readonly lowerTarget: TreeNode | undefined;
}

/** Builds the tree that a container sees, one layer at a time, from the lowest up. */
export class LayerStack {
  private readonly editor: TreeEditor;
  /** The nodes that `finish` will remove. */
  private readonly excluded = new Set<TreeNode>();

  constructor(
    label: string,
    private readonly options: Omit<ExtractionOptions, "destinationLinks">,
  ) {
    this.editor = new TreeEditor(bareDirectory(CONTENTS, [], label), label);
  }

  /** Applies the next layer. The layer may lack its end marker, because its digest shows that it is complete. */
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
      return found && whiteoutsThatHide(names).some((path) => whiteouts.has(path)) ? undefined : found;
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
        throw reader.withMemberName(member, error);
      }
    }
  }

  /**
   * Adds a member. A layer need not list the parent directories of its members. As in overlayfs, such an implicit
   * parent replaces a file of a lower layer, but not a symlink or a file in `own`, which holds this layer's nodes.
   */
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

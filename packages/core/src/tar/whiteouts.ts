import type { Bytes } from "../base/text";
import type { TreeNode } from "../transfer/tree";
import { TreeEditor } from "../transfer/tree-editor";

const PREFIX = ".wh.";
/** Names that start so are the union file system's own. */
const META_PREFIX = PREFIX + PREFIX;
const OPAQUE = `${META_PREFIX}.opq`;

/** The members by which one layer of a container hides what lower layers hold. They never hide its own, wherever they stand. */
export class Whiteouts {
  private readonly own = new Set<TreeNode>();

  constructor(private readonly editor: TreeEditor) {}

  spare(names: readonly Bytes[]): void {
    const node = this.editor.find(names);
    if (node) this.own.add(node);
  }

  /** Tells whether the member was one. */
  apply(names: readonly Bytes[]): boolean {
    const { editor, own } = this;
    const [parent, name = ""] = [names.slice(0, -1), names.at(-1)];
    if (parent.some((each) => each.startsWith(META_PREFIX))) return true;
    if (name === OPAQUE) editor.clear(parent, own);
    else if (name.startsWith(PREFIX) && !name.startsWith(META_PREFIX)) {
      const hidden = [...parent, name.slice(PREFIX.length) as Bytes];
      const node = editor.find(hidden);
      const isEmpty = node?.type !== "directory" || editor.clear(hidden, own);
      if (node && isEmpty && !own.has(node)) editor.remove(hidden);
    }
    return name.startsWith(PREFIX);
  }
}

/**
 * "depth-first" visits everything below an item before the item's next sibling. "depth-first-reversed" does the same,
 * but takes the siblings from last to first. "breadth-first" finishes each list of siblings before it starts another.
 */
export type WalkOrder = "depth-first" | "depth-first-reversed" | "breadth-first";

interface Level<Item, Parent> {
  readonly items: readonly Item[];
  readonly parent: Parent;
  visited: number;
}

/**
 * A walk over a tree of any kind. The caller takes items from `next`, and calls `enter` with the children of each item
 * that it wants to descend into:
 *
 *     const walk = new TreeWalk<Node, string>().enter(top.children, "");
 *     for (let node = walk.next(); node; node = walk.next()) {
 *       const path = `${walk.parent}/${node.name}`;
 *       if (node.children) walk.enter(node.children, path);
 *     }
 *
 * `Parent` is whatever the caller needs to remember about a directory, such as its path. The loop belongs to the
 * caller, so it can skip a subtree, catch an error or pause. The walk does not recurse, because the deepest tree that
 * we allow would overflow the call stack. It allocates one record for each directory, and nothing for a file.
 */
export class TreeWalk<Item extends object, Parent = void> {
  /** The value that was passed to `enter` together with the item that `next` last returned. */
  parent!: Parent;
  private readonly levels: (Level<Item, Parent> | undefined)[] = [];
  /** A breadth-first walk uses `levels` as a queue, and this is the index of its head. */
  private head = 0;

  constructor(
    private readonly order: WalkOrder = "depth-first",
    /** `next` calls this for each finished list. In a depth-first walk, everything below the list is finished too. */
    private readonly onLeave?: (parent: Parent) => void,
  ) {}

  enter(items: readonly Item[], parent: Parent): this {
    this.levels.push({ items, parent, visited: 0 });
    return this;
  }

  /** Returns undefined when the walk is complete. */
  next(): Item | undefined {
    const { levels, order } = this;
    const isQueue = order === "breadth-first";
    while (this.head < levels.length) {
      const level = levels[isQueue ? this.head : levels.length - 1]!;
      const { items, parent } = level;
      if (level.visited < items.length) {
        const index = level.visited++;
        this.parent = parent;
        return items[order === "depth-first-reversed" ? items.length - 1 - index : index];
      }
      if (isQueue) levels[this.head++] = undefined;
      else levels.pop();
      this.onLeave?.(parent);
    }
    return undefined;
  }
}

/** The simple form of a walk: `visit` handles one item, and returns the children that are to be visited. */
export function walkTree<Item extends object>(
  top: Item,
  order: WalkOrder,
  visit: (item: Item) => readonly Item[] | undefined,
): void {
  const walk = new TreeWalk<Item>(order).enter([top]);
  for (let item = walk.next(); item; item = walk.next()) {
    const children = visit(item);
    if (children) walk.enter(children);
  }
}

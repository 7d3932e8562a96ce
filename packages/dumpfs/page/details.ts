import type { FieldData, TreeNode } from "./data";
import { button, countText, element, pairs, panel, rangeText } from "./dom";
import { MEANINGS, type Model, type Selection } from "./model";

const MAX_NODES_SHOWN = 300;
const MAX_INODES_SHOWN = 4;

export interface Choices {
  block(block: number): void;
  inode(inode: number): void;
}

/** Shows the details of the selection, or the superblock if nothing is selected. */
export class Details {
  readonly panel: HTMLElement;
  private readonly body = element("div", {
    class: "scroll",
    tabindex: "0",
    role: "group",
    "aria-labelledby": "details-title",
  });

  constructor(
    private readonly model: Model,
    private readonly fields: () => Promise<FieldData>,
    private readonly choose: Choices,
  ) {
    this.panel = panel("details", "Details", [], this.body);
  }

  show({ inodes, blocks, entry }: Selection): void {
    const hadFocus = this.body.contains(document.activeElement);
    const parts = [
      ...blocks.slice(0, 1).flatMap((block) => this.blockPart(block, blocks.length)),
      ...inodes
        .slice(0, MAX_INODES_SHOWN)
        .flatMap((inode, index) => this.inodePart(inode, index === 0 ? entry : undefined)),
    ];
    const hint = element("p", { class: "muted" }, "Choose a file, a block or a finding.");
    this.body.replaceChildren(
      ...(parts.length > 0 ? parts : [hint, element("h3", {}, "Superblock"), pairs(this.model.data.superblock)]),
    );
    this.body.scrollTop = 0;
    if (hadFocus) this.body.focus();
  }

  private blockPart(block: number, chosen: number): HTMLElement[] {
    const { model } = this;
    const { blockSize, blocks } = model.data;
    const heading = element("h3", {}, `Block ${block}${chosen > 1 ? `, and ${chosen - 1} more` : ""}`);
    if (block >= blocks) return [heading, element("p", {}, "This block is outside the image.")];
    const [kind = "free"] = model.kindsIn({ start: block, count: 1 }).keys();
    const region = model.regionAt(block);
    const owners = model
      .ownersOf(block)
      .slice(0, MAX_NODES_SHOWN)
      .map(({ inode, holding }): [string, Node] => {
        const role =
          holding.role === "data"
            ? `from byte ${(holding.logical + block - holding.start) * blockSize}`
            : `its ${holding.role}`;
        return [
          "owner",
          element(
            "span",
            {},
            button(model.nameOf(inode), () => this.choose.inode(inode), { class: "link" }),
            `, ${role}`,
          ),
        ];
      });
    const fixed: [string, string][] =
      region || owners.length === 0 ? [["owner", region ? `the ${region}` : "nothing"]] : [];
    return [heading, pairs([["state", MEANINGS[kind]], ["at byte", String(block * blockSize)], ...fixed, ...owners])];
  }

  private inodePart(number: number, entry: number | undefined): HTMLElement[] {
    const heading = element("h3", {}, this.model.nameOf(number, entry));
    const found = this.model.inode(number);
    if (!found) return [heading, element("p", {}, `Inode ${number} is not in use.`)];
    const [, type, size, tree] = found.record;
    const table = element("div");
    void this.fields().then((all) => {
      const lines = (all[found.index] ?? "").split("\n").filter(Boolean);
      table.append(pairs(lines.map((line) => line.split("\t") as [string, string])));
    });
    return [
      heading,
      element("p", { class: "muted" }, `inode ${number} · ${type} · ${countText(size, "byte")}`),
      element("h4", {}, "Pointer tree"),
      tree.length > 0 ? this.pointerList(tree) : element("p", { class: "muted" }, "This inode has no blocks."),
      element("h4", {}, "Inode"),
      table,
    ];
  }

  private pointerList(nodes: readonly TreeNode[]): HTMLElement {
    const link = (text: string, block: number): HTMLElement =>
      button(text, () => this.choose.block(block), { class: "link" });
    const items = nodes.slice(0, MAX_NODES_SHOWN).map((node) => {
      if (node.length === 3)
        return element(
          "li",
          {},
          `${rangeText(node[2], node[1])} → `,
          link(`block${node[1] === 1 ? "" : "s"} ${rangeText(node[0], node[1])}`, node[0]),
        );
      // A large tree is built only as far as it is opened.
      const branch = element("details", {}, element("summary", {}, "pointers in ", link(`block ${node[0]}`, node[0])));
      const fill = (): void => {
        if (branch.childElementCount === 1) branch.append(this.pointerList(node[1]));
      };
      branch.addEventListener("toggle", fill);
      branch.open = nodes.filter((other) => other.length === 2).length <= 4;
      if (branch.open) fill();
      return element("li", {}, branch);
    });
    const more =
      nodes.length > MAX_NODES_SHOWN
        ? [element("li", { class: "muted" }, `and ${nodes.length - MAX_NODES_SHOWN} more`)]
        : [];
    return element("ul", { class: "pointers" }, ...items, ...more);
  }
}

import { countText, element, onKeys, panel, sizeText } from "./dom";
import type { Model, Selection } from "./model";

const ROW_PIXELS = 24;
const INDENT_PIXELS = 14;

/** The directory tree. Only the rows in view exist, so a directory of any size opens at once. */
export class FileTree {
  readonly panel: HTMLElement;
  private readonly rowsInView = element("div", { class: "rows" });
  private readonly viewport = element(
    "div",
    { class: "viewport", tabindex: "0", role: "tree", "aria-labelledby": "files-title" },
    this.rowsInView,
  );
  private readonly search = element("input", {
    type: "search",
    id: "find",
    placeholder: "Find a file by name",
    "aria-label": "Find a file by name",
  });
  private readonly count = element("span", { class: "muted", "aria-live": "polite" });
  private readonly open = new Set([0]);
  private rows: { entry: number; depth: number }[] = [];
  private current = -1;
  private readonly faulty: Set<number>;

  constructor(
    private readonly model: Model,
    private readonly choose: (entry: number) => void,
  ) {
    this.faulty = new Set(model.data.findings.flatMap((finding) => finding.inodes ?? []));
    this.panel = panel("files", "Files", [this.count], this.search, this.viewport);
    this.search.addEventListener("input", () => {
      this.viewport.scrollTop = 0;
      this.listRows();
      this.draw();
    });
    this.search.addEventListener("keydown", ({ key }) => {
      const [first] = this.rows;
      if (!first || (key !== "Enter" && key !== "ArrowDown")) return;
      choose(first.entry);
      this.viewport.focus();
    });
    const step = (rows: number) => (): void => {
      const at = this.rows.findIndex(({ entry }) => entry === this.current);
      const next = this.rows[Math.max(0, Math.min(this.rows.length - 1, at + rows))];
      if (next) choose(next.entry);
    };
    const toggle = (): void => this.setOpen(this.current, !this.open.has(this.current));
    onKeys(this.viewport, {
      ArrowDown: step(1),
      ArrowUp: step(-1),
      PageDown: step(15),
      PageUp: step(-15),
      Home: step(-Infinity),
      End: step(Infinity),
      Enter: toggle,
      " ": toggle,
      ArrowRight: () => (this.open.has(this.current) ? step(1)() : this.setOpen(this.current, true)),
      ArrowLeft: () => {
        if (this.open.has(this.current)) this.setOpen(this.current, false);
        else if (this.current > 0) choose(model.entry(this.current)[0]);
      },
    });
    this.viewport.addEventListener("scroll", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(this.viewport);
    this.listRows();
  }

  show({ inodes, entry = this.model.entryOf(inodes[0] ?? -1) }: Selection): void {
    this.current = entry ?? -1;
    for (const above of entry === undefined ? [] : this.model.trail(entry).slice(0, -1)) this.open.add(above);
    this.listRows();
    const { viewport } = this;
    const top = this.rows.findIndex((row) => row.entry === entry) * ROW_PIXELS;
    if (top >= 0)
      viewport.scrollTop = Math.min(top, Math.max(viewport.scrollTop, top + ROW_PIXELS - viewport.clientHeight));
    this.draw();
  }

  private setOpen(entry: number, isOpen: boolean): void {
    if (isOpen && this.model.children.has(entry)) this.open.add(entry);
    else this.open.delete(entry);
    this.listRows();
    this.draw();
  }

  private listRows(): void {
    const { entries } = this.model.data;
    const wanted = this.search.value.toLowerCase();
    const matches = (entry: number): boolean =>
      (wanted.includes("/") ? this.pathOf(entry) : entries[entry]![1]).toLowerCase().includes(wanted);
    this.rows = wanted ? entries.flatMap((_, entry) => (entry > 0 && matches(entry) ? { entry, depth: 0 } : [])) : [];
    const names = countText(Math.max(0, entries.length - 1), "name");
    this.count.textContent = wanted ? `${this.rows.length} of ${names}` : names;
    const left = entries.length > 0 && !wanted ? [{ entry: 0, depth: 0 }] : [];
    for (let row = left.pop(); row; row = left.pop()) {
      this.rows.push(row);
      const below = this.open.has(row.entry) ? (this.model.children.get(row.entry) ?? []) : [];
      for (const entry of below.toReversed()) left.push({ entry, depth: row.depth + 1 });
    }
    this.rowsInView.style.height = `${this.rows.length * ROW_PIXELS}px`;
  }

  private pathOf(entry: number): string {
    return this.model
      .trail(entry)
      .map((each) => this.model.entry(each)[1])
      .join("/");
  }

  private draw(): void {
    const first = Math.floor(this.viewport.scrollTop / ROW_PIXELS);
    const shown = this.rows.slice(first, first + Math.ceil(this.viewport.clientHeight / ROW_PIXELS) + 1);
    this.rowsInView.replaceChildren(...shown.map((row, index) => this.rowFor(row.entry, row.depth, first + index)));
    this.viewport.setAttribute("aria-activedescendant", `entry-${this.current}`);
  }

  private rowFor(entry: number, depth: number, position: number): HTMLElement {
    const [, ownName, inode] = this.model.entry(entry);
    const name = this.search.value ? this.pathOf(entry) : ownName;
    const [, type = "free", size = 0] = this.model.inode(inode)?.record ?? [];
    const canOpen = this.model.children.has(entry) && !this.search.value;
    const row = element(
      "div",
      {
        id: `entry-${entry}`,
        role: "treeitem",
        "aria-level": String(depth + 1),
        "aria-selected": String(entry === this.current),
        ...(canOpen && { "aria-expanded": String(this.open.has(entry)) }),
      },
      element("span", { class: "twist", "aria-hidden": "true" }, canOpen ? (this.open.has(entry) ? "▾" : "▸") : ""),
      element(
        "span",
        { class: `name ${type === "directory" ? "directory-name" : ""}` },
        type === "directory" ? `${name}/` : name,
      ),
      ...(this.faulty.has(inode) ? [element("span", { class: "flag", title: "named in a finding" }, "●")] : []),
      element("span", { class: "size muted" }, type === "file" ? sizeText(size) : type === "directory" ? "" : type),
    );
    Object.assign(row.style, { top: `${position * ROW_PIXELS}px`, paddingLeft: `${6 + depth * INDENT_PIXELS}px` });
    row.addEventListener("click", () => {
      this.setOpen(entry, entry !== this.current || !this.open.has(entry));
      this.choose(entry);
    });
    return row;
  }
}

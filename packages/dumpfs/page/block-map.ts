import { type Kind, KINDS } from "./data";
import { button, countText, element, onKeys, panel, rangeText } from "./dom";
import { FAULT_SIGNS, holdingsOf, MEANINGS, type Model, type Range, type Selection } from "./model";

const CELL_PIXELS = { least: 8, most: 26 };
const LABEL_PIXELS = 58;
/** Browsers limit the height of an element to a little more than this. */
const MAX_SCROLL_PIXELS = 8e6;

/** A grid in which each cell stands for a number of blocks that is a power of two. Only the rows in view are drawn. */
export class BlockMap {
  readonly panel: HTMLElement;
  private readonly canvas = element("canvas");
  private readonly spacer = element("div");
  private readonly viewport = element(
    "div",
    {
      class: "viewport",
      tabindex: "0",
      role: "application",
      "aria-label": "Block map. Arrow keys move, Enter chooses, plus and minus zoom.",
    },
    this.canvas,
    this.spacer,
  );
  private readonly status = element("p", { class: "status", "aria-live": "polite" });
  private readonly scale = element("span", { class: "muted" });
  /** Undefined while the whole image is fitted into view. */
  private zoom: number | undefined;
  private grid = { perCell: 1, cell: CELL_PIXELS.least, columns: 8, rows: 1, visibleRows: 1 };
  private cursor = 0;
  private lit: Range[] = [];
  private chosen: readonly number[] = [];

  constructor(
    private readonly model: Model,
    choose: (block: number) => void,
  ) {
    const last = model.data.blocks - 1;
    const goTo = element("input", {
      type: "number",
      min: "0",
      max: String(last),
      placeholder: "Block",
      "aria-label": "Go to block",
    });
    goTo.addEventListener("change", () => goTo.value !== "" && goTo.validity.valid && choose(goTo.valueAsNumber));
    const tools = [
      this.scale,
      goTo,
      button("−", () => this.zoomBy(2), { "aria-label": "Zoom out" }),
      button("+", () => this.zoomBy(0.5), { "aria-label": "Zoom in" }),
      button("Fit", () => this.zoomBy(Infinity)),
    ];
    this.panel = panel("map", "Block map", tools, this.viewport, this.status, this.legend());

    const move = (cells: () => number) => (): void =>
      this.moveCursor(Math.max(0, Math.min(last, this.cursor + cells() * this.grid.perCell)));
    const chooseHere = (): void => choose(this.representative(this.cursor));
    onKeys(this.viewport, {
      ArrowLeft: move(() => -1),
      ArrowRight: move(() => 1),
      ArrowUp: move(() => -this.grid.columns),
      ArrowDown: move(() => this.grid.columns),
      PageUp: move(() => -this.grid.columns * this.grid.visibleRows),
      PageDown: move(() => this.grid.columns * this.grid.visibleRows),
      Home: () => this.moveCursor(0),
      End: () => this.moveCursor(last),
      Enter: chooseHere,
      " ": chooseHere,
      "+": () => this.zoomBy(0.5),
      "=": () => this.zoomBy(0.5),
      "-": () => this.zoomBy(2),
    });
    this.canvas.addEventListener("click", (event) => {
      const block = this.blockAt(event);
      if (block !== undefined) choose(this.representative(block));
    });
    this.canvas.addEventListener("dblclick", () => this.zoomBy(0.25));
    this.canvas.addEventListener("mousemove", (event) => this.describe(this.blockAt(event) ?? this.cursor));
    for (const name of ["scroll", "focus", "blur"]) this.viewport.addEventListener(name, () => this.draw());
    new ResizeObserver(() => this.layOut()).observe(this.viewport);
  }

  show({ inodes, blocks }: Selection): void {
    const records = inodes.flatMap((inode) => this.model.inode(inode) ?? []);
    this.lit = [
      ...records.flatMap(({ record }) => holdingsOf(record)),
      ...blocks.map((start) => ({ start, count: 1 })),
    ];
    this.chosen = blocks;
    this.moveCursor(Math.min(blocks[0] ?? this.lit[0]?.start ?? this.cursor, this.model.data.blocks - 1));
  }

  draw(): void {
    const { canvas, grid } = this;
    const pen = canvas.getContext("2d");
    if (!pen) return;
    const style = getComputedStyle(canvas);
    const colours = new Map(
      [...KINDS, "text", "muted", "lit"].map((name) => [name, style.getPropertyValue(`--${name}`)]),
    );
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.textBaseline = "middle";
    const first = this.topRow * grid.columns;
    const end = Math.min(
      Math.ceil(this.model.data.blocks / grid.perCell),
      first + (grid.visibleRows + 1) * grid.columns,
    );
    const litCells = this.cellsOf(this.lit, first, end);
    const corner = (index: number): [number, number] => [
      LABEL_PIXELS + (index % grid.columns) * grid.cell,
      Math.floor((index - first) / grid.columns) * grid.cell + 2,
    ];
    const side = grid.cell - (grid.cell > 14 ? 2 : 1);

    for (let index = first; index < end; index++) {
      const [x, y] = corner(index);
      const { kind, share } = this.lookOf(index * grid.perCell);
      const sign = FAULT_SIGNS[kind];
      pen.globalAlpha = 1;
      pen.fillStyle = colours.get("free")!;
      pen.fillRect(x, y, side, side);
      pen.globalAlpha = litCells.has(index) || sign ? 1 : (this.lit.length > 0 ? 0.3 : 1) * (0.45 + 0.55 * share);
      pen.fillStyle = colours.get(
        litCells.has(index) && !sign && kind !== "mapping" && kind !== "free" ? "lit" : kind,
      )!;
      pen.fillRect(x, y, side, side);
      pen.globalAlpha = 1;
      if (sign)
        Object.assign(pen, {
          fillStyle: kind === "leaked" ? "#000" : "#fff",
          font: `bold ${side}px system-ui`,
          textAlign: "center",
        }).fillText(sign, x + side / 2, y + side / 2 + 1);
      if (index % (grid.columns * (grid.cell < 11 ? 4 : grid.cell < 16 ? 2 : 1)) !== 0) continue;
      Object.assign(pen, { fillStyle: colours.get("muted"), font: "11px system-ui", textAlign: "right" }).fillText(
        String(index * grid.perCell),
        LABEL_PIXELS - 8,
        y + side / 2,
      );
    }
    const outlined = [...this.chosen, ...(document.activeElement === this.viewport ? [this.cursor] : [])];
    Object.assign(pen, { strokeStyle: colours.get("text"), lineWidth: 2 });
    for (const index of this.cellsOf(
      outlined.map((start) => ({ start, count: 1 })),
      first,
      end,
    ))
      pen.strokeRect(...corner(index), side, side);
  }

  private get topRow(): number {
    const { scrollTop, scrollHeight, clientHeight } = this.viewport;
    return scrollTop === 0
      ? 0
      : Math.round((scrollTop / (scrollHeight - clientHeight)) * Math.max(0, this.grid.rows - this.grid.visibleRows));
  }

  private cellsOf(ranges: readonly Range[], first: number, end: number): Set<number> {
    const cells = new Set<number>();
    for (const { start, count } of ranges) {
      const stop = Math.min(end, Math.ceil((start + count) / this.grid.perCell));
      for (let index = Math.max(first, Math.floor(start / this.grid.perCell)); index < stop; index++) cells.add(index);
    }
    return cells;
  }

  /** A cell shows its worst fault, or else the most common kind among its used blocks. */
  private lookOf(block: number): { kind: Kind; share: number; first: number } {
    const { perCell } = this.grid;
    const kinds = this.model.kindsIn({ start: block - (block % perCell), count: perCell });
    const fault = (Object.keys(FAULT_SIGNS) as Kind[]).find((kind) => kinds.has(kind));
    const kind =
      fault ??
      [...kinds].filter(([each]) => each !== "free").toSorted((a, b) => b[1].count - a[1].count)[0]?.[0] ??
      "free";
    return { kind, share: 1 - (kinds.get("free")?.count ?? 0) / perCell, first: kinds.get(kind)?.first ?? block };
  }

  private representative(block: number): number {
    return this.lookOf(block).first;
  }

  private blockAt({ offsetX, offsetY }: MouseEvent): number | undefined {
    const { cell, columns, perCell } = this.grid;
    const column = Math.floor((offsetX - LABEL_PIXELS) / cell);
    const block = ((this.topRow + Math.floor((offsetY - 2) / cell)) * columns + column) * perCell;
    return column >= 0 && column < columns && block >= 0 && block < this.model.data.blocks ? block : undefined;
  }

  private describe(block: number): void {
    const { perCell } = this.grid;
    const start = block - (block % perCell);
    const kinds = [...this.model.kindsIn({ start, count: perCell })].map(
      ([kind, { count }]) => (perCell === 1 ? "" : `${count} `) + MEANINGS[kind],
    );
    const region = this.model.regionAt(start);
    this.status.textContent = `Block${perCell === 1 ? "" : "s"} ${rangeText(start, Math.min(perCell, this.model.data.blocks - start))}: ${kinds.join(", ")}${region ? ` (${region})` : ""}`;
  }

  private moveCursor(block: number): void {
    const { viewport, grid } = this;
    this.cursor = block;
    const row = Math.floor(block / grid.perCell / grid.columns);
    if (row < this.topRow || row >= this.topRow + grid.visibleRows) {
      viewport.scrollTop =
        ((row - grid.visibleRows / 2) / Math.max(1, grid.rows - grid.visibleRows)) *
        (viewport.scrollHeight - viewport.clientHeight);
    }
    this.describe(block);
    this.draw();
  }

  private zoomBy(factor: number): void {
    this.zoom = Math.max(1, this.grid.perCell * factor);
    this.layOut();
  }

  private layOut(): void {
    const { clientWidth: width, clientHeight: height } = this.viewport;
    const { blocks } = this.model.data;
    const columnsAt = (cell: number): number => Math.max(8, Math.floor((width - LABEL_PIXELS - 4) / cell / 8) * 8);
    const rowsAt = (cell: number): number => Math.max(1, Math.floor((height - 4) / cell));
    const fitted =
      2 ** Math.max(0, Math.ceil(Math.log2(blocks / (columnsAt(CELL_PIXELS.least) * rowsAt(CELL_PIXELS.least)))));
    if ((this.zoom ?? Infinity) >= fitted) this.zoom = undefined;
    const perCell = this.zoom ?? fitted;
    let cell = this.zoom ? 14 : CELL_PIXELS.most;
    while (!this.zoom && cell > CELL_PIXELS.least && columnsAt(cell) * rowsAt(cell) * perCell < blocks) cell--;
    const rows = Math.ceil(blocks / perCell / columnsAt(cell));
    this.grid = { perCell, cell, columns: columnsAt(cell), rows, visibleRows: rowsAt(cell) };
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this.canvas.style, { width: `${width}px`, height: `${height}px` });
    this.spacer.style.height = `${Math.min(MAX_SCROLL_PIXELS, Math.max(0, rows - rowsAt(cell)) * cell)}px`;
    this.scale.textContent = `${countText(perCell, "block")} per cell`;
    this.moveCursor(this.cursor);
  }

  private legend(): HTMLElement {
    const items = KINDS.filter((kind) => this.model.totals.has(kind)).map((kind) => {
      const total = element("span", { class: "muted" }, this.model.totals.get(kind)!.toLocaleString("en"));
      return element(
        "li",
        {},
        element("i", { class: `swatch ${kind}` }, FAULT_SIGNS[kind] ?? ""),
        `${MEANINGS[kind]} `,
        total,
      );
    });
    return element(
      "ul",
      { class: "legend" },
      ...items,
      element("li", {}, element("i", { class: "swatch lit" }), "chosen"),
    );
  }
}

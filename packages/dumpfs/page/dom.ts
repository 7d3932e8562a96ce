type Child = Node | string;

/** Strings become text nodes, never markup, so a file name from an image cannot inject HTML. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function button(
  label: Child | Child[],
  onPress: () => void,
  attributes: Record<string, string> = {},
): HTMLButtonElement {
  const made = element("button", { type: "button", ...attributes }, ...[label].flat());
  made.addEventListener("click", onPress);
  return made;
}

export function panel(id: string, title: string, tools: Child[], ...body: Child[]): HTMLElement {
  const heading = element("header", {}, element("h2", { id: `${id}-title` }, title), ...tools);
  return element("section", { id, class: "panel", "aria-labelledby": `${id}-title` }, heading, ...body);
}

export function pairs(rows: readonly (readonly [string, Child])[]): HTMLElement {
  return element("dl", {}, ...rows.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
}

/** Runs the action for a key, if there is one, in place of the browser's. */
export function onKeys(target: HTMLElement, actions: Record<string, () => void>): void {
  target.addEventListener("keydown", (event) => {
    const action = event.ctrlKey || event.metaKey || event.altKey ? undefined : actions[event.key];
    if (action) event.preventDefault();
    action?.();
  });
}

export function countText(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function rangeText(start: number, count: number): string {
  return count === 1 ? String(start) : `${start}–${start + count - 1}`;
}

export function sizeText(bytes: number): string {
  const power = Math.max(0, Math.floor(Math.log2(bytes) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${"KMGTPE".charAt(power - 1)}iB`;
}

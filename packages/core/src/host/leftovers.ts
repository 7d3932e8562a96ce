/** What a kill would leave on the host. A dead process's lock tickets are void, and only untidy. */
let leftovers: "none" | "tickets" | "files" = "none";
let listener: ((needsTidying: boolean) => void) | undefined;

function change(to: typeof leftovers): void {
  if ((to === "none") !== (leftovers === "none")) listener?.(to !== "none");
  leftovers = to;
}

/** Call before making something that a kill would leave behind. Until then, Ctrl-C may simply end the process. */
export function expectLeftovers(kind: "tickets" | "files" = "files"): void {
  if (leftovers !== "files") change(kind);
}

/** Call before waiting on a pipe or a terminal. Tickets are not worth a Ctrl-C that goes unheard. */
export function expectToBlock(): void {
  if (leftovers === "tickets") change("none");
}

/** Tells `notify` whether there is something to tidy, until the function that it gives is called. */
export function watchLeftovers(notify: (needsTidying: boolean) => void): () => void {
  listener = notify;
  if (leftovers !== "none") notify(true);
  return () => {
    listener = undefined;
    leftovers = "none";
  };
}

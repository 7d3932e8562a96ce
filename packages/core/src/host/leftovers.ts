// Tracks whether killing the process would leave files on the host, so that a tool handles Ctrl-C only when it must
// clean up.
/** "tickets" are the files of an image's lock. They are harmless, because the tickets of a dead process are ignored. */
let leftovers: "none" | "tickets" | "files" = "none";
let listener: ((needsCleanup: boolean) => void) | undefined;

function change(to: typeof leftovers): void {
  if ((to === "none") !== (leftovers === "none")) listener?.(to !== "none");
  leftovers = to;
}

/** Call this before creating a file that a kill would leave behind. Until then, Ctrl-C may simply end the process. */
export function expectLeftovers(kind: "tickets" | "files" = "files"): void {
  if (leftovers !== "files") change(kind);
}

/**
 * Call this before waiting on a pipe or a terminal. A Ctrl-C handler cannot run during the wait, and it is better to
 * leave lock tickets behind than to ignore Ctrl-C.
 */
export function expectToBlock(): void {
  if (leftovers === "tickets") change("none");
}

/** Calls `notify` whenever the need to clean up changes. Returns a function that stops the notifications. */
export function watchLeftovers(notify: (needsCleanup: boolean) => void): () => void {
  listener = notify;
  if (leftovers !== "none") notify(true);
  return () => {
    listener = undefined;
    leftovers = "none";
  };
}

let hasAny = false;
let listener: (() => void) | undefined;

/** Call before making a host file that a kill would leave behind. Until then, Ctrl-C may simply end the process. */
export function expectLeftovers(): void {
  if (!hasAny) listener?.();
  hasAny = true;
}

/** Calls `notify` as soon as there is something to tidy, until the function that it gives is called. */
export function watchLeftovers(notify: () => void): () => void {
  listener = notify;
  if (hasAny) notify();
  return () => {
    listener = undefined;
    hasAny = false;
  };
}

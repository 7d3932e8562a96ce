/**
 * For work that runs much code a few thousand times each. The optimiser of Node 20 starts on such code so soon that it
 * takes the second core from the work itself. Later versions have a cheaper step before it, and no such flag.
 */
export function optimiseLater(): void {
  if (process.versions.v8.startsWith("11."))
    (require("node:v8") as typeof import("node:v8")).setFlagsFromString("--interrupt-budget=1000000");
}

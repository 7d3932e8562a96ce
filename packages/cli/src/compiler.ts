/** How much bytecode a function runs between looks from the optimiser. */
const BUDGETS = { usual: 67_584, patient: 1_000_000 };
/** A job that lasts longer repays the optimiser. */
const SHORT_JOB_MILLISECONDS = 200;

function setBudget(budget: number): void {
  (require("node:v8") as typeof import("node:v8")).setFlagsFromString(`--interrupt-budget=${budget}`);
}

/**
 * For work that runs much code a few thousand times each. The optimiser of Node 20 starts on such code so soon that it
 * takes the second core from the work itself. Later versions have a cheaper step before it, and no such flag.
 */
export function optimiseLater(): void {
  if (!process.versions.v8.startsWith("11.")) return;
  setBudget(BUDGETS.patient);
  setTimeout(() => setBudget(BUDGETS.usual), SHORT_JOB_MILLISECONDS).unref();
}

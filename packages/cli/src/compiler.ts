// Delays V8's optimising compiler during a short job, on Node 20 only.
//
// Building an image calls many different functions a few thousand times each. V8 11, which Node 20 has, starts to
// optimise such functions almost at once. It does that on a second core, which the build needs for its own second
// thread, and a short job ends before the faster code has repaid the cost. Later versions of V8 have a cheaper
// compiler that runs first, and they no longer have the flag that is set here. Only speed depends on this file.

/** The amount of bytecode that a function runs before V8 considers optimising it. */
const INTERRUPT_BUDGETS = { normal: 67_584, delayed: 1_000_000 };
/** A job that lasts longer than this gains from optimisation, so the normal budget is restored. */
const SHORT_JOB_MILLISECONDS = 200;

function setBudget(budget: number): void {
  (require("node:v8") as typeof import("node:v8")).setFlagsFromString(`--interrupt-budget=${budget}`);
}

export function delayOptimisation(): void {
  if (!process.versions.v8.startsWith("11.")) return;
  setBudget(INTERRUPT_BUDGETS.delayed);
  setTimeout(() => setBudget(INTERRUPT_BUDGETS.normal), SHORT_JOB_MILLISECONDS).unref();
}

// Reads values from the built core, in packages/core/dist.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { compileFunction } from "node:vm";

const pathOf = (module) => fileURLToPath(new URL(`../../packages/core/dist/${module}.js`, import.meta.url));

export function coreModule(module) {
  return createRequire(import.meta.url)(pathOf(module));
}

/**
 * Returns a top-level constant of a module. Most limits are private to the module that enforces them, so this runs the
 * module's code with a `return` statement added at its end.
 */
export function constantIn(module, name) {
  const path = pathOf(module);
  try {
    const code = `${readFileSync(path, "utf8")}\nreturn exports.${name} ?? ${name};`;
    return compileFunction(code, ["exports", "require", "__dirname"])({}, createRequire(path), dirname(path));
  } catch (cause) {
    throw new Error(`${name} was not found in the core's ${module}.ts; correct its name in scripts/docs`, { cause });
  }
}

import fs = require("node:fs");
import { type InodekitError, refusal, tolerating } from "../../base/errors";
import { type Bytes, joinPath, quoted } from "../../base/text";
import type { OutputGate } from "../../device/output-gate";
import { realPath } from "../../host/files";
import { foldedName, hostNameFault, hostPathFault, ignoresCase, OTHER_NAME_ADVICE } from "../../host/names";
import { forNode, hostNameOf, type HostPath } from "../../host/path";
import type { HostHandle } from "../sinks/host-sink";
import type { Destination } from "./obstacles";
import { replacedImageFault } from "./replaced-image";

/** The maximum length of the temporary name that a copy has until it is published. */
const TEMPORARY_NAME_BYTES = 48;

function caseConflict(other: Bytes): InodekitError {
  return refusal("EEXIST", `the host treats this name as the same name as ${quoted(other)}; ${OTHER_NAME_ADVICE}`);
}

function isWritable(path: HostPath): boolean {
  return tolerating(["EACCES", "EPERM"], () => fs.accessSync(forNode(path), fs.constants.W_OK) ?? true) ?? false;
}

/**
 * Returns the checks for a copy into the host directory `base`. `keepsSourceNames` means that the top-level names come
 * from the sources. The user did not choose them, so they must not replace a file whose name differs only in case.
 */
export function hostObstacles(
  base: HostPath,
  { gate, force }: { readonly gate?: OutputGate | undefined; readonly force?: boolean | undefined },
  keepsSourceNames: boolean,
): Pick<Destination<HostHandle>, "newNameChecker" | "placeFault"> {
  let hostIgnoresCase: boolean | undefined;
  return {
    newNameChecker() {
      const seen = new Map<string, Bytes>();
      return (name, path) => {
        const folded = foldedName(name);
        const other = seen.get(folded);
        if (other !== undefined && (hostIgnoresCase ??= ignoresCase(base))) return caseConflict(other);
        seen.set(folded, name);
        const growth = Math.max(0, TEMPORARY_NAME_BYTES - (path === name ? name.length : path.indexOf("/")));
        return hostNameFault(name) ?? hostPathFault(base.length + 1 + path.length + growth);
      };
    },
    placeFault({ parent, name, existing }, node) {
      const path = joinPath(parent.path, name);
      if (existing?.type === "symlink") return undefined;
      if (existing && keepsSourceNames && process.platform !== "linux") {
        const stored = hostNameOf(realPath(path));
        if (stored !== name) return caseConflict(stored);
      }
      if (existing?.type === "file" && node.type === "file" && !force && !isWritable(path))
        return refusal(
          "EACCES",
          "permission denied, because this user may not write to it; use -f, or copy to another name",
        );
      return (
        gate?.faultFor(path) ??
        (existing?.type === "file" && !force ? replacedImageFault(path, existing.size, node) : undefined)
      );
    },
  };
}

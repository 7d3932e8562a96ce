import { withSubject, damage } from "../base/errors";
import { diffSides, type ImageDiff } from "../inspect/diff";
import type { Side } from "../inspect/diff-files";
import type { Inspector } from "../inspect/inspector";
import type { ImageLike } from "./arguments";
import type { Image } from "./image";
import { describeProblems, inspecting } from "./inspect";
import { FLAG } from "./option-kinds";
import { accessOf, type AccessOptions, asInJson, COMMON_OPTIONS, type ProgressOptions } from "./options";
import { lastArgument, optionsReader } from "./schema";
import { isOtherPath, isSet } from "./shared-options";

/** The same object that `dumpfs --diff --json` prints. */
export interface DiffResult extends ImageDiff {
  old: string;
  new: string;
}

export interface DiffOptions extends AccessOptions, ProgressOptions {
  /**
   * Compare only the files, ignoring their times and an empty lost+found. `same` then tells whether the files are
   * equal.
   */
  filesOnly?: boolean;
}

const readOptions = optionsReader<DiffOptions>(
  "diffImages",
  { filesOnly: FLAG, ...COMMON_OPTIONS },
  { path: isOtherPath, exclude: isSet, dereference: isSet, followSymlinks: isSet, salvage: isSet },
);

function sideOf(inspector: Inspector): Side {
  if (!inspector.volume) throw withSubject(inspector.label, damage(inspector.problems.at(-1) ?? "cannot be read"));
  return { inspector, volume: inspector.volume };
}

/** Reports the differences between two images, from files down to blocks. Damage is reported as a warning. */
export function diffImages(old: ImageLike | Image, now: ImageLike | Image, options: DiffOptions = {}): DiffResult {
  options = readOptions(lastArgument(options, arguments, 3));
  const access = { ...accessOf(options), isShared: true };
  return inspecting(old, access, (first) => {
    const before = sideOf(first);
    return inspecting(now, access, (second) => {
      const diff = diffSides(before, sideOf(second), access.tick, options.filesOnly);
      for (const { label, problems } of [first, second]) {
        const warning = describeProblems(label, problems);
        if (warning) options.onWarning?.(warning);
      }
      return asInJson({ old: first.label, new: second.label, ...diff });
    });
  });
}

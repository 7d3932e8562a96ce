import { type CheckReport, checkSource, examine, reportOf } from "../check/check";
import type { CheckResult } from "../check/findings";
import { formatNamed } from "../formats";
import type { Access } from "../volume/identify";
import { type ImageLike, sourceArgument } from "./arguments";
import { Image } from "./image";
import { accessOf, type AccessOptions, type ProgressOptions } from "./options";

export interface CheckOptions extends AccessOptions, ProgressOptions {
  /** @internal Refuse an image of any other format. */
  expect?: string;
  /** @internal Told what only the text of `fsck` shows. */
  onDetails?: (details: Omit<CheckReport, "result">) => void;
}

export function checkAccessOf(options: CheckOptions): Access {
  return { ...accessOf(options), expect: options.expect === undefined ? undefined : formatNamed(options.expect) };
}

/** Checks an image, as `fsck` does; an open one with its uncommitted changes. It throws only if it could not check. */
export function checkImage(image: ImageLike | Image, options: CheckOptions = {}): CheckResult {
  const access = checkAccessOf(options);
  const report =
    image instanceof Image
      ? reportOf(
          image.format,
          examine(() => Image.volumeOf(image).settled(), access.tick),
        )
      : checkSource(sourceArgument(image), access);
  options.onDetails?.(report);
  return report.result;
}

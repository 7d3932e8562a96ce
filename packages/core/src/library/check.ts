import { concerning, despiteDamage } from "../base/errors";
import type { Tick } from "../base/steps";
import { examine } from "../check/check";
import type { CheckResult } from "../check/findings";
import type { Subject } from "../check/locate";
import { type CheckReport, reportOf, subjectOf } from "../check/report";
import { openContent } from "../create/content";
import { temporaryDirectory } from "../host/files";
import { ignoreDamage } from "../seam/problem";
import { compareWithTree } from "../transfer/compare";
import type { OpenTree } from "../transfer/tree";
import { type Access, identify, recoverVolume } from "../volume/identify";
import { Volume } from "../volume/volume";
import { type ImageLike, sourceArgument } from "./arguments";
import { contentOf, type CreateOptions } from "./build";
import { Image } from "./image";
import { accessOf, type AccessOptions, type ProgressOptions } from "./options";

export interface CheckOptions extends AccessOptions, ProgressOptions {
  /** Also hold the image's files against these. For many images, read them once with `openReference`. */
  expect?: ReferenceSource | Reference;
  /** @internal Told what only the text of `fsck` shows. */
  onDetails?: (details: Omit<CheckReport, "result">) => void;
}

/** Whatever an image can be built from. */
export type ReferenceSource = NonNullable<CreateOptions["from"]>;

/** The files that images are expected to hold. Close it when done. */
export class Reference {
  /** @internal */
  readonly files: OpenTree;

  /** @internal */
  constructor(files: OpenTree) {
    this.files = files;
  }

  close(): void {
    this.files.close();
  }
}

export function openReference(
  source: ReferenceSource,
  options: Pick<AccessOptions, "format" | "lockTimeout" | "onWarning"> = {},
): Reference {
  const { lockTimeout, warn, formats } = accessOf(options);
  const surroundings = { scratchDirectory: temporaryDirectory(), attributes: false };
  return new Reference(openContent({ from: contentOf(source), root: {}, lockTimeout, warn, formats }, surroundings)!);
}

function checkVolume(
  subject: Subject,
  open: () => Volume,
  tick: Tick | undefined,
  reference: Reference | undefined,
): CheckReport {
  let volume: Volume | undefined;
  const report = reportOf(
    subject,
    examine(() => (volume = open()), tick),
  );
  const readable = reference && despiteDamage(() => volume?.openedWith({ report: ignoreDamage }));
  const differences = reference && readable ? compareWithTree(subject, readable, reference.files.tree, tick) : [];
  if (differences.length === 0) return report;
  return {
    ...report,
    result: { ...report.result, clean: false, findings: [...report.result.findings, ...differences] },
  };
}

function checkAgainst(image: ImageLike | Image, access: Access, reference: Reference | undefined): CheckReport {
  if (image instanceof Image) {
    const volume = Image.volumeOf(image).settled();
    return checkVolume(
      { label: volume.label, format: volume.format, bytes: volume.disk },
      () => volume,
      access.tick,
      reference,
    );
  }
  const found = identify(sourceArgument(image), { ...access, writable: false });
  try {
    return concerning(found.label, () =>
      checkVolume(subjectOf(found), () => recoverVolume(found), access.tick, reference),
    );
  } finally {
    found.store.close();
  }
}

/** Checks an image, as `fsck` does; an open one with its uncommitted changes. It throws only if it could not check. */
export function checkImage(image: ImageLike | Image, options: CheckOptions = {}): CheckResult {
  const [access, { expect }] = [accessOf(options), options];
  const reference = expect === undefined || expect instanceof Reference ? expect : openReference(expect, options);
  try {
    const report = checkAgainst(image, access, reference);
    options.onDetails?.(report);
    return report.result;
  } finally {
    if (reference !== expect) reference?.close();
  }
}

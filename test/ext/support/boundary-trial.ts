// Checks and repairs a batch of boundary cases, and gathers what e2fsck and debugfs say before and after.
import { examine } from "#core/check/check";
import { recoverVolume } from "#core/check/recover";
import { identify } from "#core/check/fit";
import { repairImage, type RepairResult } from "inodekit";
import { writeSparse } from "../../support/ext";
import type { Workspace } from "../../support/tools";
import type { BoundaryCase } from "./boundary-cases";
import { type DebugfsTree, readWithDebugfs } from "./debugfs";

export interface E2fsckResult {
  readonly status: number;
  /** The output apart from the usual lines. e2fsck offers some corrections even when it exits with 0. */
  readonly remarks: string;
}

export interface Trial extends BoundaryCase {
  readonly e2fsck: E2fsckResult;
  /** The codes of the findings when the fast path is turned off. */
  readonly generalCodes: Set<string>;
  readonly repair: RepairResult;
  /** Present if the repair changed the image. */
  after?: { readonly e2fsck: E2fsckResult; readonly tree: DebugfsTree };
  /** Present if the repair changed an image that e2fsck accepts. */
  treeBefore?: DebugfsTree;
}

/** One shell runs the whole batch, as starting a process from Node costs more than a check does. */
async function runE2fsck(w: Workspace, images: readonly string[]): Promise<E2fsckResult[]> {
  const loop = `for image in ${images.join(" ")}; do e2fsck -fn $image 2>&1; echo "exit $?"; done`;
  const { stdout } = await w.start(`sh -c '${loop}'`).done;
  return [...stdout.matchAll(/([^]*?)^exit (\d+)\n/gm)].map(([, output, status]) => ({
    status: Number(status),
    remarks: output
      .replace(/^(e2fsck 1.*|Pass \d.*|.*: \d+\/\d+ files.*)$/gm, "")
      .replace(/\s+/g, " ")
      .trim(),
  }));
}

export async function runTrials(w: Workspace, cases: readonly BoundaryCase[]): Promise<Trial[]> {
  const images = cases.map((each) => each.image());
  const save = (name: string, bytes: Buffer) => (writeSparse(w.path(name), bytes), w.path(name));
  const paths = images.map((bytes, index) => save(`${index}.img`, bytes));
  const verdicts = await runE2fsck(w, paths);
  const changed: { trial: Trial; path: string; repairedPath: string }[] = [];
  const trials = cases.map((each, index) => {
    const bytes = Buffer.from(images[index]);
    const { faults } = examine(() => recoverVolume(identify(bytes, { writable: false })), undefined, false);
    const generalCodes = new Set(faults.map(({ code }) => code));
    const trial: Trial = { ...each, e2fsck: verdicts[index], generalCodes, repair: repairImage(bytes) };
    if (!bytes.equals(images[index]))
      changed.push({ trial, path: paths[index], repairedPath: save(`${index}-repaired.img`, bytes) });
    return trial;
  });
  const repairedPaths = changed.map(({ repairedPath }) => repairedPath);
  const accepted = changed.filter(({ trial }) => trial.e2fsck.status === 0);
  const verdictsAfter = await runE2fsck(w, repairedPaths);
  const trees = await readWithDebugfs([...repairedPaths, ...accepted.map(({ path }) => path)]);
  changed.forEach(({ trial }, index) => (trial.after = { e2fsck: verdictsAfter[index], tree: trees[index] }));
  accepted.forEach(({ trial }, index) => (trial.treeBefore = trees[changed.length + index]));
  return trials;
}

import { endOf, type Span } from "../../base/run-set";
import { type Bytes, LOST_AND_FOUND } from "../../base/text";
import { decisionByRule } from "../../base/weigh";
import { foldedGroups } from "../../check/folding";
import type { Run } from "../../seam/file-system";
import { allowedName } from "../../volume/allowed-name";
import { defaultMetadata } from "../../volume/metadata";
import { attach, children, create, lookup, type NameInDirectory, setParent } from "../../volume/namespace";
import { lowestFreeNumber } from "../../volume/operations";
import type { Volume } from "../../volume/volume";
import { ANSWERS, CLUES, QUESTIONS } from "../../wording/evidence";
import { GOALS } from "../../wording/repairs/failures";
import { type Action, action, because } from "../actions";
import { sizeEndingWith } from "../evidence/ends";
import { lostBlocks } from "../evidence/leaks";
import { remap } from "../blocks/remap";
import type { Planner, Round } from "../round";

/** Finds or creates the subdirectory with this name. If a file already has the name, a similar name is used. */
function subdirectory(volume: Volume, parent: number, wanted: string): NameInDirectory & { number: number } {
  const name = allowedName(
    volume.limits,
    wanted,
    (candidate) => (lookup(volume, { parent, name: candidate })?.type ?? "directory") !== "directory",
  );
  const metadata = { ...defaultMetadata(volume, "directory", 0o700), uid: 0, gid: 0 };
  const { number } =
    lookup(volume, { parent, name }) ?? create(volume, { parent, name }, { type: "directory", metadata });
  return { parent, name, number };
}

/** Finds an unused name under lost+found. On a format whose files have only numbers, it finds an unused number. */
function unusedName(volume: Volume, wanted: string): NameInDirectory & { path: string } {
  const { limits, fs } = volume;
  if (fs.conventions.numbering) {
    const path = lowestFreeNumber(volume);
    return { parent: fs.root, name: path.slice(1) as Bytes, path };
  }
  let home = subdirectory(volume, fs.root, LOST_AND_FOUND);
  let path = `/${home.name}`;
  // If the format limits the entries of a directory, the last entry is a subdirectory that holds further files.
  while (Number.isFinite(limits.maxEntries) && children(volume, home.number).length >= limits.maxEntries - 1) {
    home = subdirectory(volume, home.number, "more");
    path += `/${home.name}`;
  }
  const parent = home.number;
  const name = allowedName(
    limits,
    limits.alphabet?.pattern.test("#") === false ? wanted : `#${wanted}`,
    (candidate) => volume.directory(parent).directory.find(candidate) !== undefined,
  );
  return { parent, name, path: `${path}/${name}` };
}

function reconnect({ volume }: Round, orphan: number): Action[] {
  const place = unusedName(volume, String(orphan));
  const inode = volume.inode(orphan);
  attach(volume, place, inode);
  if (inode.type !== "directory") inode.links = 1;
  volume.save(inode);
  if (inode.type === "directory") setParent(volume, orphan, place.parent);
  return [action("reconnected", orphan, place.path)];
}

export const reconnectOrphans: Planner = (round) =>
  round.suspects("reconnect").map((orphan) => ({
    key: `reconnect ${orphan}`,
    goal: GOALS.reconnect(orphan),
    run: () => reconnect(round, orphan),
  }));

/** Leaked blocks that are kept together as one file. */
export interface LostBlocksFile {
  readonly name: string;
  readonly runs: readonly Run[];
  readonly size: number;
}

/** Groups the lost blocks into files: one file for each run, split further if it would exceed the largest file size. */
export function lostBlockFiles(round: Round): LostBlocksFile[] {
  const { limits, disk } = round.volume;
  const spans = round.ask(lostBlocks);
  const maxBlocks = Math.floor(limits.maxFileSize / disk.blockSize);
  const split = (group: readonly Span[]): Run[][] => {
    const files: Run[][] = [];
    let logical = maxBlocks;
    for (const span of group) {
      for (let start = span.start; start < endOf(span);) {
        if (logical === maxBlocks) {
          files.push([]);
          logical = 0;
        }
        const count = Math.min(endOf(span) - start, maxBlocks - logical);
        files.at(-1)!.push({ logical, start, count });
        [logical, start] = [logical + count, start + count];
      }
    }
    return files;
  };
  return foldedGroups("lostRuns", spans)
    .flatMap(split)
    .map((runs) => ({ name: `block.${runs[0]!.start}`, runs, size: sizeEndingWith(round, runs.at(-1)) }));
}

export const saveLostBlocks: Planner = (round) =>
  lostBlockFiles(round).map(({ name, runs, size }) => {
    const { volume, history } = round;
    for (const run of runs) history.allocator.reserve(run);
    const run = (): Action[] => {
      const place = unusedName(volume, name);
      const metadata = { ...defaultMetadata(volume, "file", 0o600), uid: 0, gid: 0 };
      remap(volume, { ...create(volume, place, { type: "file", metadata }), size }, runs);
      const evidence = [CLUES.leakHoldsData(true), CLUES.fileLostBlocks(true)];
      const decision = decisionByRule(QUESTIONS.leakIsData(), ANSWERS.partOfFile(), evidence);
      return [because(action("savedLostBlocks", runs, place.path), decision)];
    };
    return { key: `saveLostBlocks ${name}`, goal: GOALS.saveLostBlocks(runs), run };
  });

import { describeSpans, endOf, type Span } from "../base/run-set";
import { type Bytes, LOST_AND_FOUND } from "../base/text";
import { foldedGroups } from "../check/folding";
import type { Run } from "../seam/file-system";
import { allowedName } from "../volume/allowed-name";
import { freshMetadata } from "../volume/metadata";
import { attach, children, create, lookup, type NameInDirectory, setParent } from "../volume/namespace";
import { lowestFreeNumber } from "../volume/operations";
import type { Volume } from "../volume/volume";
import { sizeEndingWith } from "./evidence/ends";
import { strays } from "./evidence/strays";
import { remap } from "./remap";
import type { Mender, Round } from "./round";

/** The subdirectory of this name, made if it is missing; under a name like it if a file has that one. */
function subdirectory(volume: Volume, parent: number, wanted: string): NameInDirectory & { number: number } {
  const name = allowedName(
    volume.limits,
    wanted,
    (candidate) => (lookup(volume, { parent, name: candidate })?.type ?? "directory") !== "directory",
  );
  const metadata = { ...freshMetadata(volume, "directory", 0o700), uid: 0, gid: 0 };
  const { number } =
    lookup(volume, { parent, name }) ?? create(volume, { parent, name }, { type: "directory", metadata });
  return { parent, name, number };
}

/** An unused name under lost+found, or where files have only numbers, an unused number. */
function vacantPlace(volume: Volume, wanted: string): NameInDirectory & { path: string } {
  const { limits, fs } = volume;
  if (fs.conventions.numbering) {
    const path = lowestFreeNumber(volume);
    return { parent: fs.root, name: path.slice(1) as Bytes, path };
  }
  let home = subdirectory(volume, fs.root, LOST_AND_FOUND);
  let path = `/${home.name}`;
  // Where directories are small, the last slot of each leads on to another.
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

function reconnect({ volume }: Round, orphan: number): string[] {
  const place = vacantPlace(volume, String(orphan));
  const inode = volume.inode(orphan);
  attach(volume, place, inode);
  if (inode.type !== "directory") inode.links = 1;
  volume.save(inode);
  if (inode.type === "directory") setParent(volume, orphan, place.parent);
  return [`reconnect inode ${orphan} as ${place.path}`];
}

export const mendOrphans: Mender = (round) =>
  round.suspects("reconnect").map((orphan) => ({
    key: `reconnect ${orphan}`,
    purpose: `reconnect inode ${orphan} under lost+found, so it keeps its data but has no name`,
    run: () => reconnect(round, orphan),
  }));

/** Leaked blocks that are kept together as one file. */
export interface StrayFile {
  readonly name: string;
  readonly runs: readonly Run[];
  readonly size: number;
}

/** The leaks that may be data: a file for each run, as far as a file can reach. */
export function strayFiles(round: Round): StrayFile[] {
  const { limits, disk } = round.volume;
  const spans = round.ask(strays);
  const mostBlocks = Math.floor(limits.maxFileSize / disk.blockSize);
  const split = (group: readonly Span[]): Run[][] => {
    const files: Run[][] = [];
    let logical = mostBlocks;
    for (const span of group) {
      for (let start = span.start; start < endOf(span);) {
        if (logical === mostBlocks) {
          files.push([]);
          logical = 0;
        }
        const count = Math.min(endOf(span) - start, mostBlocks - logical);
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

export const keepStrays: Mender = (round) =>
  strayFiles(round).map(({ name, runs, size }) => {
    const { volume, history } = round;
    const blocks = describeSpans("block", runs);
    for (const run of runs) history.ledger.reserve(run);
    const run = (): string[] => {
      const place = vacantPlace(volume, name);
      const metadata = { ...freshMetadata(volume, "file", 0o600), uid: 0, gid: 0 };
      remap(volume, { ...create(volume, place, { type: "file", metadata }), size }, runs);
      return [`keep ${blocks}, which may be part of a file, as ${place.path}`];
    };
    return { key: `keep ${name}`, purpose: `keep ${blocks}, which may be part of a file, under lost+found`, run };
  });

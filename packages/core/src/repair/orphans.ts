import { LOST_AND_FOUND } from "../base/text";
import { allowedName } from "../volume/allowed-name";
import { freshMetadata } from "../volume/metadata";
import { attach, children, create, lookup, type Place, setParent } from "../volume/namespace";
import { Volume } from "../volume/volume";
import { inodesOf, type Mender, type Workshop } from "./workshop";

/** The subdirectory of this name, made if it is missing; under a name like it if a file has that one. */
function subdirectory(volume: Volume, parent: number, wanted: string): Place & { number: number } {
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

function reconnect({ volume }: Workshop, orphan: number): string[] {
  const { limits } = volume;
  let home = subdirectory(volume, volume.fs.root, LOST_AND_FOUND);
  let path = `/${home.name}`;
  // Where directories are small, the last slot of each leads on to another.
  while (Number.isFinite(limits.maxEntries) && children(volume, home.number).length >= limits.maxEntries - 1) {
    home = subdirectory(volume, home.number, "more");
    path += `/${home.name}`;
  }
  const parent = home.number;
  const wanted = limits.alphabet?.pattern.test("#") === false ? String(orphan) : `#${orphan}`;
  const name = allowedName(
    limits,
    wanted,
    (candidate) => volume.directory(parent).directory.find(candidate) !== undefined,
  );
  const inode = volume.inode(orphan);
  attach(volume, { parent, name }, inode);
  if (inode.type !== "directory") inode.links = 1;
  volume.save(inode);
  if (inode.type === "directory") setParent(volume, orphan, parent);
  return [`reconnect inode ${orphan} as ${path}/${name}`];
}

export const mendOrphans: Mender = (workshop, faults) =>
  inodesOf(faults).map((orphan) => ({
    key: `reconnect ${orphan}`,
    purpose: `reconnect inode ${orphan} under lost+found, so it keeps its data but has no name`,
    run: () => reconnect(workshop, orphan),
  }));

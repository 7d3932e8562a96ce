import { endOf } from "../../base/run-set";
import { makeInode } from "../../seam/inode";
import { freshMetadata, setMetadata } from "../../volume/metadata";
import { createRoot } from "../../volume/namespace";
import { entriesInBlock, ownerOf } from "../evidence/directory-blocks";
import { leakedData } from "../evidence/leaks";
import { missingInodes } from "../inodes/records";
import { remap } from "../blocks/remap";
import type { Job, Mender, Round } from "../round";

/** A directory whose inode is gone keeps its names if its first block, which says whose it is, is among the leaks. */
export const rebuildLostDirectories: Mender = (round) => {
  const { volume } = round;
  const missing = new Set(volume.limits.dotEntries ? missingInodes(round) : []);
  if (missing.size === 0) return [];
  const { root, inodes } = volume.fs;
  const model = makeInode(root, "directory", Buffer.alloc(inodes.locate(root)!.struct.size));
  const jobs: Job[] = [];
  for (const span of round.ask(leakedData).spans()) {
    for (let block = span.start; block < endOf(span); block++) {
      const number = ownerOf(entriesInBlock(round, model, block) ?? []);
      if (number === undefined || !missing.delete(number)) continue;
      const purpose = `make directory inode ${number} anew around block ${block}, which holds its entries`;
      const run = (): string[] => {
        const inode = { ...volume.fs.inodes.allocate("directory", number), size: volume.disk.blockSize };
        remap(volume, inode, [{ logical: 0, start: block, count: 1 }]);
        // Nothing says who could read the directory before.
        const mode = number === root ? undefined : 0o700;
        setMetadata(volume, inode, { ...freshMetadata(volume, "directory", mode), uid: 0, gid: 0 });
        return [purpose];
      };
      jobs.push({ key: `remake ${number}`, purpose, inode: number, run });
    }
  }
  return jobs;
};

function remakeRoot(round: Round): string[] {
  const { volume } = round;
  const { inodes, root } = volume.fs;
  const old = inodes.read(root);
  const done = ["make a new, empty root"];
  if (old && round.claimsOf(old).runs.length > 0) {
    const { number } = inodes.allocate("file");
    volume.save({ ...old, number, type: "file" });
    done.unshift(`move what the root's inode held to inode ${number}`);
  }
  if (old) inodes.release(old);
  createRoot(volume, { ...freshMetadata(volume, "directory"), uid: 0, gid: 0 });
  return done;
}

export const mendRoot: Mender = (round) =>
  round.faultsFor("root").map(() => ({ key: "root", purpose: "remake the root", run: () => remakeRoot(round) }));

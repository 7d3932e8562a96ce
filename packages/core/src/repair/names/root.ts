import { endOf } from "../../base/run-set";
import { makeInode } from "../../seam/inode";
import { defaultMetadata, setMetadata } from "../../volume/metadata";
import { createRoot } from "../../volume/namespace";
import { GOALS } from "../../wording/repairs/failures";
import { type Action, action } from "../actions";
import { entriesInBlock, ownerOf } from "../evidence/directory-blocks";
import { leakedData } from "../evidence/leaks";
import { missingInodes } from "../inodes/records";
import { remap } from "../blocks/remap";
import type { Job, Planner, Round } from "../round";

/**
 * Recreates a directory whose inode was lost, if its first block is leaked. The "." entry there identifies the inode.
 */
export const rebuildLostDirectories: Planner = (round) => {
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
      const run = (): Action[] => {
        const inode = { ...volume.fs.inodes.allocate("directory", number), size: volume.disk.blockSize };
        remap(volume, inode, [{ logical: 0, start: block, count: 1 }]);
        // The old permissions are unknown, so only the owner gets access.
        const mode = number === root ? undefined : 0o700;
        setMetadata(volume, inode, { ...defaultMetadata(volume, "directory", mode), uid: 0, gid: 0 });
        return [action("recreatedDirectory", number, block)];
      };
      jobs.push({
        key: `recreateDirectory ${number}`,
        goal: GOALS.recreateDirectory(number, block),
        inode: number,
        run,
      });
    }
  }
  return jobs;
};

function recreateRoot(round: Round): Action[] {
  const { volume } = round;
  const { inodes, root } = volume.fs;
  const old = inodes.read(root);
  const done = [action("createdRoot")];
  if (old && round.claimsOf(old).runs.length > 0) {
    const { number } = inodes.allocate("file");
    volume.save({ ...old, number, type: "file" });
    done.unshift(action("movedRootContent", number));
  }
  if (old) inodes.release(old);
  createRoot(volume, { ...defaultMetadata(volume, "directory"), uid: 0, gid: 0 });
  return done;
}

export const repairRoot: Planner = (round) =>
  round
    .faultsFor("root")
    .map(() => ({ key: "recreateRoot", goal: GOALS.recreateRoot(), run: () => recreateRoot(round) }));

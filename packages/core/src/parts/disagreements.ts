import { Bitset, spansOnlyIn } from "../base/bitset";
import { despiteDamage, tolerating } from "../base/errors";
import { sum } from "../base/quantities";
import { single } from "../base/run-set";
import { DOT } from "../base/text";
import type { Readable } from "../device/device";
import { Disk } from "../device/disk";
import { patched } from "../device/patched";
import { plainStore } from "../device/store";
import type { Format } from "../seam/format";
import { ClaimWalker } from "./claims";

/** How often an image contradicts itself when it is read in one way. It decides between readings that its superblock cannot. */
export function disagreements(format: Format, device: Readable, blockSize: number): number {
  let count = 0;
  const measure = (): number => {
    const fs = format.open(new Disk(plainStore(patched(device, []), "read"), blockSize), () => count++);
    const blockCount = Math.min(fs.blockCount, Math.floor(device.size / blockSize));
    const [used, walker] = [Bitset.ofLength(blockCount), new ClaimWalker(fs)];
    for (const region of fs.regions()) used.fill(region.start, region.count, true);
    const named = [fs.root];
    fs.inodes.scan((inode) => {
      const { runs, mapping } = walker.claimsOf(inode);
      for (const span of [...runs, ...mapping.map(({ block }) => single(block))])
        used.fill(span.start, span.count, true);
      const [held, needed] = [sum(runs, (run) => run.count), Math.ceil(inode.size / blockSize)];
      if (inode.type === "unknown" || (inode.type === "file" && !fs.limits.holes && held !== needed)) count++;
      const entries = inode.type === "directory" ? despiteDamage(() => fs.directory(inode).entries()) : undefined;
      if (entries && (entries[0]?.name === DOT) !== fs.limits.dotEntries) count++;
      for (const entry of entries ?? []) named.push(entry.inode);
    });
    const { recorded } = fs.blocks;
    const wrongBits = recorded
      ? [...spansOnlyIn(used, recorded, 0, blockCount), ...spansOnlyIn(recorded, used, 0, blockCount)]
      : [];
    return count + named.filter((number) => !fs.inodes.read(number)).length + sum(wrongBits, (span) => span.count);
  };
  return tolerating(["EIO", "ENOTSUP"], measure) ?? Infinity;
}

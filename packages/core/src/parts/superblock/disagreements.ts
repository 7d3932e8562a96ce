import { keyOf } from "../../base/statement";
import { Bitset, spansOnlyIn } from "../../base/bitset";
import { catchingDamage, tolerating } from "../../base/errors";
import { sum } from "../../base/quantities";
import { contains, single } from "../../base/run-set";
import { DOT } from "../../base/text";
import type { Readable } from "../../device/device";
import { Disk } from "../../device/disk";
import { patched } from "../../device/patched";
import { plainStore } from "../../device/store";
import type { Format } from "../../seam/format";
import type { Inode } from "../../seam/inode";
import { ClaimWalker } from "../mapping/claims";

/** How often an image contradicts itself when it is read in one way. It decides between readings that its superblock cannot. */
export function disagreements(format: Format, device: Readable, blockSize: number): number {
  // One wrong byte can make rubbish of all that an inode holds, so each inode counts once.
  const atFault = new Set<number | string>();
  const measure = (): number => {
    const fs = format.open(new Disk(plainStore(patched(device, []), "read"), blockSize), ({ inode, message }) =>
      atFault.add(inode ?? keyOf(message)),
    );
    const blockCount = Math.min(fs.blockCount, Math.floor(device.size / blockSize));
    const [used, walker] = [Bitset.ofLength(blockCount), new ClaimWalker(fs)];
    for (const region of fs.regions()) used.fill(region.start, region.count, true);
    const named = [{ inode: fs.root, by: -1 }];
    const visit = (inode: Inode): void => {
      const { runs, mapping } = walker.claimsOf(inode);
      for (const span of [...runs, ...mapping.map(({ block }) => single(block))])
        used.fill(span.start, span.count, true);
      const [held, needed] = [sum(runs, (run) => run.count), Math.ceil(inode.size / blockSize)];
      if (inode.type === "unknown" || (inode.type === "file" && !fs.limits.holes && held !== needed))
        atFault.add(inode.number);
      const entries = inode.type === "directory" ? catchingDamage(() => fs.directory(inode).entries()) : undefined;
      if (entries && (entries[0]?.name === DOT) !== fs.limits.dotEntries) atFault.add(inode.number);
      for (const entry of entries ?? []) named.push({ inode: entry.inode, by: inode.number });
    };
    fs.inodes.scan(visit);
    // An inode that is named and only called free is one fault, whatever it holds.
    const revived = new Set<number>();
    for (const { inode, by } of named) {
      if (revived.has(inode) || fs.inodes.read(inode)) continue;
      const remains = contains(fs.inodes.numbers, inode) ? catchingDamage(() => fs.inodes.remains(inode)) : undefined;
      atFault.add(remains?.size ? inode : by);
      if (!remains?.size) continue;
      revived.add(inode);
      visit(remains);
    }
    const { recorded } = fs.blocks;
    if (!recorded) return atFault.size;
    // One lost inode leaks any number of blocks, so a run of them counts once.
    const leaks = spansOnlyIn(recorded, used, 0, blockCount).length;
    return atFault.size + leaks + sum(spansOnlyIn(used, recorded, 0, blockCount), (span) => span.count);
  };
  return tolerating(["EIO", "ENOTSUP"], measure) ?? Infinity;
}

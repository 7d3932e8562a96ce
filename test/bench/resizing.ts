import type { Bench } from "./measure";
import { largeFile, sourceTree } from "./workloads";

/** resize2fs requires a checked image, and fsresize checks the image itself. Both sync the result. */
function race(bench: Bench, work: string, image: string, size: string) {
  const before = `cp --sparse=always ${image} out.img`;
  const contenders = [
    { before, command: `fsresize -q out.img ${size}` },
    { before, command: `e2fsck -fp out.img; resize2fs -f out.img ${size} 2>&1` },
  ];
  bench.row(`ext4: ${work}`, bench.race(contenders), "`e2fsck -fp`, `resize2fs`");
}

export function resizing(bench: Bench) {
  bench.shell(`test -e roomy.img || mke2fs -q -t ext4 -d ${sourceTree(bench)} roomy.img 2G`);
  race(bench, "shrink 50,000 files from 2 GiB to 1100 MiB", "roomy.img", "1100M");
  // The first file is removed, which leaves all of the second past the new end.
  const file = `${largeFile(bench)}/data`;
  const script = `write ${file} first\nwrite /dev/null gap\nfallocate gap 0 60000\nwrite ${file} second\nrm first\nrm gap`;
  bench.shell(`test -e far.img || { mke2fs -q -t ext4 far.img 3G; debugfs -w -f - far.img <<< '${script}'; }`);
  race(bench, "shrink from 3 GiB to 1200 MiB, moving 1 GiB", "far.img", "1200M");
  bench.shell("rm out.img");
}

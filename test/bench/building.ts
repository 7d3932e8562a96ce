import { existsSync } from "node:fs";
import { hasProgram } from "../support/tools";
import type { Bench } from "./measure";
import { crowdedImage, flatFolder, largeFile, sourceTree } from "./workloads";

const MEGABYTES = 200;

/** Both get the same size, block size and inode count, and both sync what they made. */
function builders(source: string, size: string, inodes: number) {
  const before = "rm -f out.img";
  const ours = (type: string) => ({ before, command: `mkfs -q -t ${type} -N ${inodes} -d ${source} out.img ${size}` });
  return {
    ext4: ours("ext4"),
    sfsh: ours("sfsh"),
    peer: { before, command: `mke2fs -q -t ext4 -b 4096 -N ${inodes} -d ${source} out.img ${size}` },
  };
}

function build(
  bench: Bench,
  work: string,
  most: number,
  { ext4, sfsh, peer }: ReturnType<typeof builders>,
  runs?: number,
) {
  const [ours, other, theirs] = bench.race([ext4, sfsh, peer], runs);
  bench.ratio(`ext4: build ${work}`, [ours, theirs], "`mke2fs -d`", most, MEGABYTES);
  bench.ratio(`sfsh: build ${work}`, [other, theirs], "`mke2fs -d`");
  return theirs;
}

export function building(bench: Bench) {
  if (!["mke2fs", "debugfs", "e2fsck"].every(hasProgram))
    return console.log("| building: skipped, as e2fsprogs is missing | | | | | |");
  const tree = sourceTree(bench);
  const peerOnTree = build(bench, "50,000 files", 0.5, builders(tree, "1G", 65_536));
  bench.shell(`test -e tree.tar || tar -cf tree.tar -C ${tree} .`);
  const [fromTar] = bench.race([builders("tree.tar", "1G", 65_536).ext4]);
  bench.ratio("ext4: build the same from a tar", [fromTar, peerOnTree], "`mke2fs -d` of the folder");
  build(bench, "one file of 1 GiB", 0.25, builders(largeFile(bench), "1200M", 65_536));
  build(
    bench,
    "20,000 files in one folder",
    0.05,
    builders(flatFolder(bench, 20_000), "256M", 65_536),
    Math.min(bench.runs, 3),
  );
  const scaled = [20_000, 2000].map((files) => builders(flatFolder(bench, files), "256M", 65_536).ext4);
  bench.ratio("ext4: build 20,000 files in one folder", bench.race(scaled), "2,000 files", 12);

  const out = existsSync("/dev/shm") ? `/dev/shm/inodekit-bench-${process.pid}` : "out";
  bench.shell(`mkfs -qF -t ext4 -d ${tree} out.img 1G; mkfs -qF -t sfsh -d ${tree} sfsh.img 1G`);
  const copiers = ["fscp -rp out.img:/ @/x", "fscp -rp sfsh.img:/ @/x", 'debugfs -R "rdump / @" out.img 2>/dev/null'];
  const [ext4, sfsh, rdump] = bench.race(
    copiers.map((command) => ({ before: `rm -rf ${out}; mkdir ${out}`, command: command.replace("@", out) })),
  );
  bench.shell(`rm -rf ${out} out.img sfsh.img`);
  bench.ratio("ext4: copy the 50,000 files out, to RAM", [ext4, rdump], "`debugfs rdump`", 0.8, MEGABYTES);
  bench.ratio("sfsh: copy the 50,000 files out, to RAM", [sfsh, rdump], "`debugfs rdump`");

  const crowded = crowdedImage(bench);
  bench.shell(`test -e crowded-sfsh.img || mkfs -q -d ${crowded} crowded-sfsh.img`);
  const checks = bench.race(
    [`fsck ${crowded}`, "fsck crowded-sfsh.img", `e2fsck -fn ${crowded} 2>&1`].map((command) => ({ command })),
  );
  bench.ratio("ext4: check 500,000 inodes", [checks[0], checks[2]], "`e2fsck -fn`", 1.5, MEGABYTES);
  bench.ratio("sfsh: check 500,000 inodes", [checks[1], checks[2]], "`e2fsck -fn`");
}

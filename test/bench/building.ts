import { hasProgram } from "../support/tools";
import type { Bench, Contender } from "./measure";
import { flatDirectory, largeFile, sourceTree, systemTree } from "./workloads";

/** Returns commands that use the same size, block size and inode count. Each command syncs its image. */
function builders(source: string, size: string, inodes = 65_536) {
  const before = "rm -rf out.img unpacked";
  const ours = (type: string) => ({
    before,
    command: `mkfs -q -t ${type} -b 4096 -N ${inodes} -d ${source} out.img ${size}`,
  });
  return {
    ext4: ours("ext4"),
    sfsh: ours("sfsh"),
    peer: { before, command: `mke2fs -q -t ext4 -b 4096 -N ${inodes} -d ${source} out.img ${size}` },
  };
}

function fromDirectory(bench: Bench, work: string, { ext4, peer }: ReturnType<typeof builders>, runs?: number) {
  bench.row(`ext4: build ${work}`, bench.race([ext4, peer], runs), "`mke2fs -d`");
}

/** mke2fs 1.47.0 reads only a directory, so its time includes unpacking the archive. */
function fromArchives(bench: Bench, tree: string, size: string, inodes: number) {
  const race = (source: string, unpack: string, directory: string) => {
    const { before, command }: Contender = builders(directory, size, inodes).peer;
    const contenders = [builders(source, size, inodes).ext4, { before, command: `${unpack}; ${command}` }];
    return bench.race(contenders, Math.min(bench.runs, 3));
  };
  bench.shell(`test -e system.tar.gz || tar -c -C ${tree} . | gzip -1 > system.tar.gz`);
  const untar = "mkdir unpacked; tar -xf system.tar.gz -C unpacked";
  bench.row("ext4: build it from a gzipped tar", race("system.tar.gz", untar, "unpacked"), "`tar -x`, `mke2fs -d`");
  if (!hasProgram("umoci")) return bench.skip("an OCI image", "umoci");
  bench.shell(
    `test -e oci || { umoci init --layout oci; umoci new --image oci:a; umoci insert --rootless --image oci:a ${tree} /; }`,
  );
  const unpack = "umoci unpack --rootless --image oci:a unpacked";
  bench.row(
    "ext4: build it from an OCI image",
    race("oci:oci:a", unpack, "unpacked/rootfs"),
    "`umoci unpack`, `mke2fs -d`",
  );
}

export function building(bench: Bench) {
  fromDirectory(bench, "3,000 files, 36 MB", builders(sourceTree(bench, 3000), "64M", 4096), 4 * bench.runs + 1);
  const { ext4, sfsh, peer } = builders(sourceTree(bench), "1G");
  bench.shell(`test -e tree.tar || tar -cf tree.tar -C ${sourceTree(bench)} .`);
  const [ours, theirs, other, fromTar] = bench.race([ext4, peer, sfsh, builders("tree.tar", "1G").ext4]);
  bench.row("ext4: build 50,000 files, 620 MB", [ours, theirs], "`mke2fs -d`");
  bench.row("sfsh: build the same", [other, theirs], "`mke2fs -d`");
  bench.row("ext4: build the same from a tar", [fromTar, theirs], "`mke2fs -d` of the directory");
  fromDirectory(bench, "one file of 1 GiB", builders(largeFile(bench), "1200M"), Math.min(bench.runs, 3));
  fromDirectory(
    bench,
    "20,000 files in one directory",
    builders(flatDirectory(bench, 20_000), "256M"),
    Math.min(bench.runs, 3),
  );

  const { tree, files, megabytes } = systemTree(bench);
  const [size, inodes] = [`${Math.ceil(1.5 * megabytes) + 64}M`, 2 * files];
  const work = `a system tree, ${files.toLocaleString("en")} files, ${megabytes} MB`;
  fromDirectory(bench, work, builders(tree, size, inodes), Math.min(bench.runs, 3));
  fromArchives(bench, tree, size, inodes);
  bench.shell("rm -rf out.img unpacked");
}

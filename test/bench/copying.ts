import { existsSync } from "node:fs";
import type { Bench } from "./measure";
import { sourceTree, treeImage } from "./workloads";

export function copying(bench: Bench) {
  const image = treeImage(bench);
  const out = existsSync("/dev/shm") ? `/dev/shm/inodekit-bench-${process.pid}` : "out";
  bench.shell(`mkfs -qF -t sfsh -d ${sourceTree(bench)} sfsh.img 1G`);
  const copiers = [`fscp -rp ${image}:/ @/x`, "fscp -rp sfsh.img:/ @/x", `debugfs -R "rdump / @" ${image} 2>/dev/null`];
  const [ext4, sfsh, rdump] = bench.race(
    copiers.map((command) => ({ before: `rm -rf ${out}; mkdir ${out}`, command: command.replace("@", out) })),
  );
  bench.shell(`rm -rf ${out} sfsh.img`);
  bench.row("ext4: copy 50,000 files out, to RAM", [ext4, rdump], "`debugfs rdump`");
  bench.row("sfsh: copy 50,000 files out, to RAM", [sfsh, rdump], "`debugfs rdump`");

  bench.shell(`cp ${image} out.img; echo hello > hello; sync`);
  const commands = ["fscp hello out.img:/", "fsck out.img"].map((command) => ({ command }));
  bench.row("ext4: copy one small file in, among 50,000", bench.race(commands, 2 * bench.runs + 1), "our `fsck`");
  bench.shell("rm out.img hello");
}

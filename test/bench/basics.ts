import type { Bench } from "./measure";
import { flatDirectory, largeFile } from "./workloads";

export function basics(bench: Bench) {
  bench.shell("mkfs -qF small.img 1M; echo hello | fscp - small.img:/hello");
  const commands = ["mkfs --version", "fsls small.img", "fsck small.img"];
  const [bare, ...starts] = bench.race(
    ["node -e 0", ...commands].map((command) => ({ command })),
    41,
  );
  starts.forEach((start, index) => {
    const extra = Math.round((start.seconds - bare.seconds) * 1000);
    bench.row(`start: \`${commands[index]}\``, [start, bare], "bare `node`", `+${extra} ms`);
  });

  const data = `${largeFile(bench)}/data`;
  const cp = { before: "rm -f copy", command: `cp --reflink=never ${data} copy; sync copy` };
  const copyIn = { before: "mkfs -qF big.img 1100M", command: `fscp ${data} big.img:/` };
  const copyOut = { before: "rm -f copy", command: "fscp big.img:/data copy; sync copy" };
  bench.row("sfsh: copy 1 GiB in", bench.race([copyIn, cp]), "`cp`, `sync`");
  bench.row("sfsh: copy 1 GiB out, and sync", bench.race([copyOut, cp]), "`cp`, `sync`");

  const fill = (files: number) => ({
    before: "mkfs -qF big.img 1G",
    command: `fscp -r ${flatDirectory(bench, files)} big.img:/`,
  });
  bench.row("sfsh: 20,000 files into one directory", bench.race([fill(20_000), fill(2000)]), "2,000 files");
  bench.shell("rm -f big.img copy");
}

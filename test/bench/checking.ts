import type { Bench } from "./measure";
import { crowdedImage, treeImage } from "./workloads";

export function checking(bench: Bench) {
  const race = (image: string, ...others: string[]) =>
    bench.race(
      [`fsck ${image}`, `e2fsck -fn ${image} 2>&1`, ...others].map((command) => ({ command })),
      2 * bench.runs + 1,
    );
  const crowded = crowdedImage(bench);
  bench.shell(`test -e crowded-sfsh.img || mkfs -q -d ${crowded} crowded-sfsh.img`);
  const [ext4, peer, sfsh] = race(crowded, "fsck crowded-sfsh.img");
  bench.row("ext4: check 500,000 inodes", [ext4, peer], "`e2fsck -fn`");
  bench.row("sfsh: check 500,000 inodes", [sfsh, peer], "`e2fsck -fn`");
  bench.row("ext4: check 50,000 files", race(treeImage(bench)), "`e2fsck -fn`");

  bench.shell("test -e huge.img || mke2fs -q -t ext4 -E lazy_journal_init=1 huge.img 8T");
  bench.row("ext4: check an empty 8 TiB", race("huge.img"), "`e2fsck -fn`");
}

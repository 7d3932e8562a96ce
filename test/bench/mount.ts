import { readFileSync } from "node:fs";
import { hasFuse, hasProgram } from "../support/tools";
import { type Bench, type Figure, median } from "./measure";
import { flatDirectory, largeFile } from "./workloads";

interface Driver {
  readonly make: string;
  readonly mount: string;
  readonly process: string;
}

const OURS: Driver = { make: "mkfs -qF mount.img 1536M", mount: "fsmount mount.img mnt", process: "fsmount mount.img" };
const PEER: Driver = {
  make: "rm -f mount.img; mke2fs -q -t ext2 -b 4096 mount.img 1536M",
  mount: "fuse2fs -o fakeroot mount.img mnt",
  process: "fuse2fs -o fakeroot mount.img",
};

/** Times work in a fresh mount. `untilDurable` counts the unmount and a sync too, as a driver may hold data back. */
function timeMounted(bench: Bench, driver: Driver, work: string, untilDurable: boolean): Figure {
  bench.shell(`sync; ${driver.mount}`);
  const pid = bench.shell(`pgrep -nf '[${driver.process[0]}]${driver.process.slice(1)} mnt$'`).trim();
  const unmount = `fusermount3 -u mnt; while [ -e /proc/${pid}/fd/0 ]; do sleep 0.005; done; sync mount.img`;
  const start = performance.now();
  bench.shell(work);
  const worked = performance.now();
  const megabytes = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1000;
  bench.shell(unmount);
  return { seconds: ((untilDurable ? performance.now() : worked) - start) / 1000, megabytes };
}

export function mount(bench: Bench) {
  if (!hasFuse || !hasProgram("fuse2fs")) return bench.skip("mounts", "FUSE or fuse2fs");
  const [data, small] = [`${largeFile(bench)}/data`, flatDirectory(bench, 1000)];
  const works = {
    write: { command: `dd if=${data} of=mnt/data bs=1M status=none`, untilDurable: true },
    read: { command: "dd if=mnt/data of=/dev/null bs=1M status=none", untilDurable: false },
    create: { command: `for n in {0..9}; do cp -r ${small} mnt/$n; done`, untilDurable: true },
    list: { command: "ls -l mnt/0", untilDurable: false },
  };
  const samples = new Map<string, Figure[]>();
  bench.shell("mkdir -p mnt");
  try {
    for (let run = 0; run < bench.runs; run++) {
      [OURS, PEER].forEach((driver, index) => {
        bench.shell(driver.make);
        for (const [name, { command, untilDurable }] of Object.entries(works)) {
          samples.set(name + index, [
            ...(samples.get(name + index) ?? []),
            timeMounted(bench, driver, command, untilDurable),
          ]);
        }
      });
    }
    const figures = (name: string) =>
      [0, 1].map((index) => {
        const all = samples.get(name + index)!;
        return {
          seconds: median(all.map((one) => one.seconds)),
          megabytes: Math.max(...all.map((one) => one.megabytes)),
        };
      });
    bench.row("mount: write 1 GiB", figures("write"), "`fuse2fs`");
    bench.row("mount: read 1 GiB", figures("read"), "`fuse2fs`");
    bench.row("mount: create 10,000 small files", figures("create"), "`fuse2fs`");
    bench.row("mount: `ls -l` of 1,000 files", figures("list"), "`fuse2fs`");
    const [start] = bench.race([{ before: "fusermount3 -qu mnt || true; mkfs -qF mount.img 1G", command: OURS.mount }]);
    bench.row("mount: mounting a 1 GiB image", [start]);
  } finally {
    bench.shell("fusermount3 -qu mnt || true; rm -f mount.img");
  }
}

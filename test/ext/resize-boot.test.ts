// Boots a shrunk image in QEMU, and has the kernel grow it while it is mounted.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { testIf } from "../support/conditions";
import { e2fsckComplaints, hasKernel, inKernel } from "../support/ext";
import { IS_SWEEP } from "../support/images";
import { pattern, ROOT, Workspace } from "../support/tools";

/** A kernel with NVMe and ext4 built in. `.ci/run` unpacks Debian's cloud kernel here. */
const KERNEL = process.env.INODEKIT_KERNEL ?? join(ROOT, "node_modules", ".cache", "linux", "vmlinuz");
const GROWN_BYTES = 3 * 2 ** 30;
const COMMAND_LINE = "root=/dev/nvme0n1 rootwait rw init=/init console=ttyS0 panic=-1 quiet";
const QEMU = `qemu-system-x86_64 -machine q35 -accel tcg -cpu Nehalem -m 384 -nic none -nographic -no-reboot
  -drive file=a.img,format=raw,if=none,id=disk -device nvme,drive=disk,serial=1,bootindex=0`.replace("\n", "");

/** Grows the root file system, and writes more than it could hold before. */
const INIT = `
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/statvfs.h>
#include <unistd.h>
static char zeros[1 << 20];
int main(void) {
  struct statvfs root;
  statvfs("/", &root);
  unsigned long long blocks = ${GROWN_BYTES}ULL / root.f_bsize;
  if (ioctl(open("/", O_RDONLY), _IOW('f', 16, unsigned long long), &blocks) != 0) perror("resize");
  int file = creat("/new", 0644), written = 0;
  while (written < 20 && write(file, zeros, sizeof zeros) == sizeof zeros) written++;
  close(file);
  if (mount("", "/", "", MS_REMOUNT | MS_RDONLY, "") != 0) perror("remount");
  printf("wrote %d MiB\\n", written);
  fflush(stdout);
  sync();
  reboot(RB_POWER_OFF);
}`;

const bootTest = testIf(IS_SWEEP, hasKernel, existsSync(KERNEL), "qemu-system-x86_64", "extlinux", "gcc").serial;

function makeRoot(w: Workspace, options: string) {
  w.write("init.c", INIT);
  w.write("kept", pattern(3_000_000));
  w.write("in/boot/extlinux.conf", `DEFAULT linux\nLABEL linux\n KERNEL /boot/vmlinuz\n APPEND ${COMMAND_LINE}\n`);
  w.ok(`mkdir in/dev; gcc -static -o in/init init.c; mke2fs -q -t ext4 ${options} -d in a.img 400M`);
  // The kernel spreads directories over the groups, and the filler pushes later files past the new end.
  inKernel(
    w,
    `extlinux --install boot; fallocate -l 200M filler; cp ${KERNEL} boot/vmlinuz
    for n in {1..9}; do mkdir d$n; cp ../kept d$n; done; rm filler`,
  );
}

function assertBootsAndGrows(t, w: Workspace, bootOptions = "") {
  const output = w.ok(`truncate -s ${GROWN_BYTES} a.img; ${QEMU} ${bootOptions} < /dev/null`, { timeout: 900_000 });
  t.regex(output, /wrote 20 MiB/);
  t.notRegex(output, /resize:|remount:|EXT4-fs (error|warning)/);
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  const { blocks, blockSize } = w.json("dumpfs --json a.img");
  t.is(blocks * blockSize, GROWN_BYTES);
  w.ok('fsck a.img; for n in {1..9}; do debugfs -R "cat /d$n/kept" a.img | cmp - kept; done');
}

bootTest("an extlinux disk that was shrunk to fit still boots, and grows while mounted", (t) => {
  const w = new Workspace(t);
  makeRoot(w, "-b 4096");
  t.notRegex(w.ok("fsresize --fit a.img 2>&1"), /boot loader/);
  assertBootsAndGrows(t, w);
});

bootTest("an image that was rebuilt to fit has a journal that lets it grow while mounted", (t) => {
  const w = new Workspace(t);
  makeRoot(w, "-b 1024");
  w.ok("fsresize --fit --rebuild a.img");
  assertBootsAndGrows(t, w, `-kernel ${KERNEL} -append '${COMMAND_LINE}'`);
});

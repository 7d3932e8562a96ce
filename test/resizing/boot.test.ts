// Boots a shrunk image in QEMU, and has the kernel grow it while it is mounted.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { testIf } from "../support/conditions";
import { e2fsckComplaints } from "../support/ext";
import { pattern, ROOT, Workspace } from "../support/tools";

/** A kernel with NVMe and ext4 built in. `.ci/run` unpacks Debian's cloud kernel here. */
const KERNEL = process.env.INODEKIT_KERNEL ?? join(ROOT, "node_modules", ".cache", "linux", "vmlinuz");
const GROWN_BYTES = 3 * 2 ** 30;
const COMMAND_LINE = "root=/dev/nvme0n1 rootwait rw init=/init console=ttyS0 panic=-1 quiet";
const QEMU = `qemu-system-x86_64 -machine q35 -accel tcg -cpu Nehalem -m 384 -nic none -nographic -no-reboot
  -drive file=a.img,format=raw,if=none,id=disk -device nvme,drive=disk,serial=1`.replace("\n", "");

/**
 * With an argument, installs extlinux. Without one, grows the root file system, and writes more than it could hold
 * before.
 */
const INIT = `
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>
static char zeros[1 << 20];
static void install(void) {
  mount("", "/dev", "devtmpfs", 0, "");
  mount("", "/proc", "proc", 0, "");
  mount("", "/sys", "sysfs", 0, "");
  if (fork() == 0) _exit(execl("/extlinux", "extlinux", "--install", "/boot", "--device", "/dev/nvme0n1", NULL));
  int status;
  wait(&status);
  printf("extlinux exited with %d\\n", status);
}
static void grow(void) {
  struct statvfs root;
  statvfs("/", &root);
  unsigned long long blocks = ${GROWN_BYTES}ULL / root.f_bsize;
  if (ioctl(open("/", O_RDONLY), _IOW('f', 16, unsigned long long), &blocks) != 0) perror("resize");
  int file = creat("/new", 0644), written = 0;
  while (written < 20 && write(file, zeros, sizeof zeros) == sizeof zeros) written++;
  close(file);
  printf("wrote %d MiB\\n", written);
}
int main(int count, char **arguments) {
  count > 1 ? install() : grow();
  if (mount("", "/", "", MS_REMOUNT | MS_RDONLY, "") != 0) perror("remount");
  fflush(stdout);
  sync();
  reboot(RB_POWER_OFF);
}`;

const bootTest = testIf(existsSync(KERNEL), "mke2fs", "qemu-system-x86_64", "extlinux", "gcc");

function makeRoot(w: Workspace, options: string) {
  w.write("init.c", INIT);
  w.write("kept", pattern(3_000_000));
  w.write("in/boot/extlinux.conf", `DEFAULT linux\nLABEL linux\n KERNEL /boot/vmlinuz\n APPEND ${COMMAND_LINE}\n`);
  w.ok(`mkdir in/{dev,proc,sys}; gcc -static -o in/init init.c; cp "$(which extlinux)" in
    ldd in/extlinux | grep -o '/[^ ]*' | xargs cp --parents -t in; mke2fs -q -t ext4 ${options} -d in a.img 400M`);
}

/** Adds the kernel and a file after a filler, so that a shrink has to move them. */
function addFarFiles(w: Workspace, fillerBlocks: number) {
  const filler = ["write /dev/null filler", `fallocate filler 0 ${fillerBlocks}`];
  const input = [...filler, `write ${KERNEL} boot/vmlinuz`, "write kept kept", "rm filler"].join("\n");
  w.ok("debugfs -w -f - a.img", { input });
}

function boot(w: Workspace, directCommandLine?: string) {
  const direct = directCommandLine ? `-kernel ${KERNEL} -append '${directCommandLine}'` : "";
  return w.ok(`timeout 400 ${QEMU} ${direct} < /dev/null`, { timeout: 500_000 });
}

function assertBootsAndGrows(t, w: Workspace, directCommandLine?: string) {
  w.ok(`truncate -s ${GROWN_BYTES} a.img`);
  const output = boot(w, directCommandLine);
  t.regex(output, /wrote 20 MiB/);
  t.notRegex(output, /resize:|remount:|EXT4-fs (error|warning)/);
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
  const { blocks, blockSize } = w.json("dumpfs --json a.img");
  t.is(blocks * blockSize, GROWN_BYTES);
  w.ok("fsck a.img; debugfs -R 'cat kept' a.img | cmp - kept");
}

bootTest("[long] an extlinux disk that was shrunk to fit still boots, and grows while mounted", (t) => {
  const w = new Workspace(t);
  makeRoot(w, "-b 4096");
  // The loader is installed while the file system is small, so that no later size has to move it.
  w.ok("fsresize a.img 30M");
  t.regex(boot(w, `${COMMAND_LINE} -- install`), /extlinux exited with 0/);
  w.ok("fsresize a.img 400M");
  addFarFiles(w, 50_000);
  t.notRegex(w.ok("fsresize --fit a.img 2>&1"), /boot loader/);
  assertBootsAndGrows(t, w);
});

bootTest("[long] an image that was rebuilt to fit has a journal that lets it grow while mounted", (t) => {
  const w = new Workspace(t);
  makeRoot(w, "-b 1024");
  addFarFiles(w, 50_000);
  w.ok("head -c 16M /dev/zero | tr '\\0' x | fscp - a.img:/large");
  w.ok("fsresize --fit --rebuild a.img");
  assertBootsAndGrows(t, w, COMMAND_LINE);
});

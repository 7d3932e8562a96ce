import { spawnSync } from "node:child_process";
import { closeSync, existsSync, ftruncateSync, openSync, writeSync } from "node:fs";
import test from "ava";
import tmp from "tmp";
import { ENV, hasProgram, isRoot, type Workspace } from "./tools";

export const hasE2fsprogs = ["e2fsck", "mke2fs", "debugfs"].every(hasProgram);
export const hasKernel =
  hasE2fsprogs && ["setfattr", "setfacl"].every(hasProgram) && isRoot && existsSync("/dev/loop-control");

export const extTest = hasE2fsprogs ? test : test.skip;
export const kernelTest = hasKernel ? test : test.skip;

/** Returns e2fsck's output for an image file, without its usual lines. */
export function e2fsckComplaints(path: string) {
  const { status, stdout, stderr } = spawnSync("e2fsck", ["-fn", path], { env: ENV, encoding: "utf8" });
  const lines = (stdout + stderr).split("\n").filter((line) => !/^$|^e2fsck 1|^Pass \d|: \d+\/\d+ files/.test(line));
  return status === 0 ? lines : [`exit ${status}`, ...lines.slice(0, 12)];
}

export function isExt(bytes: Buffer) {
  return bytes.readUInt32LE(0) === 0 && bytes.readUInt16LE(1080) === 0xef53;
}

export function writeSparse(path: string, bytes: Buffer) {
  const fd = openSync(path, "w");
  const zeros = Buffer.alloc(65_536);
  for (let at = 0; at < bytes.length; at += zeros.length) {
    const piece = bytes.subarray(at, at + zeros.length);
    if (!piece.equals(zeros)) writeSync(fd, piece, 0, piece.length, at);
  }
  ftruncateSync(fd, bytes.length);
  closeSync(fd);
}

export function e2fsckComplaintsOf(bytes: Buffer) {
  const { name, removeCallback } = tmp.fileSync({ discardDescriptor: true });
  writeSparse(name, bytes);
  try {
    return e2fsckComplaints(name);
  } finally {
    removeCallback();
  }
}

/** Asserts that neither e2fsck nor our fsck reports anything in a.img. */
export function assertBothClean(t, w: Workspace, message?: string) {
  t.deepEqual(e2fsckComplaints(w.path("a.img")), [], message);
  t.deepEqual(w.json("fsck --json a.img").findings, [], message);
}

/** Runs a script in the kernel's mount of a.img. Unmounting also releases the loop device. */
export function inKernel(w: Workspace, script: string, options = "rw") {
  return w.ok(
    `mkdir -p mnt; mount -o loop,${options} a.img mnt; trap 'cd "${w.directory}"; umount mnt' EXIT; cd mnt; ${script}`,
  );
}

/** A script that describes the tree in the current directory, with all that a copy should keep. */
export const DESCRIBE_TREE = [
  "find . -path ./lost+found -prune -o -mindepth 1 \\( -type d -printf '%p d %m %U:%G %T@\\n' -o -printf '%p %y %m %U:%G %T@ %n %s %l\\n' \\) | LC_ALL=C sort",
  "find . -type f -size -20M -print0 | LC_ALL=C sort -z | xargs -0r md5sum",
  "find . \\( -type b -o -type c \\) -print0 | LC_ALL=C sort -z | xargs -0r stat -c '%n %t:%T'",
  "find . -print0 | LC_ALL=C sort -z | xargs -0 getfattr -hd -m - -e hex",
].join("; ");

/** A script that makes one file of every kind in the current directory. It needs root. */
export const MAKE_EVERYTHING = `
  mkdir -p d/e many; seq 40000 > d/text; ln d/text hard; : > empty; echo tiny > $'\\xff\\xfe'; echo long > d/$(printf 'n%.0s' {1..200})
  for n in 1 59 60 61 900; do ln -s $(printf 'x%.0s' $(seq $n)) link$n; done
  for n in {0..11}; do echo $n | dd of=holey bs=1 seek=$((n * 300000)) conv=notrunc status=none; done; truncate -s 9M holey
  touch many/name-é-{1..400}; mkfifo fifo; mknod tty c 4 1; mknod disk b 300 70000
  chown 70000:4000000000 d/text; chown -h 5:6 link1; chmod 4751 d/text; chmod 1700 d/e
  setfattr -n user.small -v one d; setfattr -n user.large -v $(printf 'v%.0s' {1..700}) empty; setfattr -hn trusted.t -v x link59
  setfacl -m u:1234:r-x,g:9999:rw- holey; setfacl -dm u:7777:rwx d/e
  touch -d @2208988800.123456789 d/text; touch -hd @1234567890.5 link60; touch -d @-1000 empty`;

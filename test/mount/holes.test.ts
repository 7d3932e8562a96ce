import { assertBothClean, hasKernel, inKernel } from "../support/ext";
import { mountTest, whileMounted } from "../support/mounts";
import { hasProgram, Workspace } from "../support/tools";

/** A script that punches holes, allocates ranges and writes data at random. */
const SCRIPT = (modes: string) => `
import ctypes, hashlib, os, random
random.seed(5)
fallocate = ctypes.CDLL(None, use_errno=True).fallocate
fd = os.open("f", os.O_RDWR | os.O_CREAT)
os.write(fd, random.randbytes(3_000_000))
for step in range(900):
    start, length = random.randrange(3_200_000), random.randrange(1, 90_000 if step % 100 == 0 else 4000)
    mode = random.choice([None, ${modes}])
    if mode is None: os.pwrite(fd, random.randbytes(length), start)
    elif fallocate(fd, mode, ctypes.c_long(start), ctypes.c_long(length)): raise OSError(ctypes.get_errno(), mode)
os.fsync(fd)`;

const DESCRIBE = `
import hashlib, os
fd = os.open("f", os.O_RDONLY); size = os.fstat(fd).st_size; at = 0
while at < size:
    try: start = os.lseek(fd, at, os.SEEK_DATA)
    except OSError: break
    at = os.lseek(fd, start, os.SEEK_HOLE); print(start, at)
print(size, hashlib.md5(os.pread(fd, size, 0)).hexdigest())`;

for (const [type, modes] of [
  ["ext4", "0, 1, 3, 3, 3, 16, 17"],
  ["ext2", "3"],
]) {
  mountTest(hasKernel, hasProgram("python3"))(`[long] ${type}: fallocate and SEEK_HOLE agree with the kernel`, (t) => {
    const w = new Workspace(t);
    w.write("change.py", SCRIPT(modes));
    w.write("describe.py", DESCRIBE);
    w.ok(`mkfs -t ${type} a.img 16M; cp a.img empty.img`);
    const byKernel = inKernel(w, "python3 ../change.py; python3 ../describe.py | tail -1");
    w.ok("cp empty.img a.img");
    const ours = whileMounted(w, () => w.ok("cd mnt; python3 ../change.py; python3 ../describe.py"));
    t.true(ours.split("\n").length > 100 && ours.endsWith(byKernel));
    t.is(w.run("e2fsck -fn a.img").status, 0);
    t.is(inKernel(w, "python3 ../describe.py", "ro"), ours);
    whileMounted(w, () => {
      t.regex(w.run("fallocate -l 1G mnt/f").stderr, /No space/);
      w.ok("fallocate -p -l 8M mnt/f; test $(stat -c %b mnt/f) = 0");
    });
    assertBothClean(t, w);
  });
}

mountTest(hasProgram("python3"))(
  "through the kernel, an unlinked inode that is still open keeps its number, content and attributes",
  (t) => {
    const w = new Workspace(t);
    const input = `
import os
os.chdir("mnt")
os.mkdir("d"); os.mkfifo("p"); os.symlink("to", "l"); open("f", "w").write("held"); os.setxattr("f", "user.a", b"1")
held = {name: os.open(name, os.O_PATH | os.O_NOFOLLOW) for name in "dplf"}
numbers = {name: os.fstat(fd).st_ino for name, fd in held.items()}
os.rmdir("d"); [os.unlink(name) for name in "plf"]
for name in "wxyz": open(name, "w").write("precious")
assert not set(numbers.values()) & {os.stat(name).st_ino for name in "wxyz"}
again = {name: f"/proc/self/fd/{fd}" for name, fd in held.items()}
for name in "dpf": os.chmod(again[name], 0o700); os.utime(again[name], (5, 5))
for name, fd in held.items(): status = os.fstat(fd); assert (status.st_ino, status.st_nlink) == (numbers[name], 0)
assert os.stat(again["d"]).st_mtime == 5 and os.readlink("", dir_fd=held["l"]) == "to"
open(again["f"], "a").write("!")
assert os.stat(again["f"]).st_mtime > 5 and os.getxattr(again["f"], "user.a") == b"1"
print(open(again["f"]).read())`;
    w.ok("mkfs -t ext4 a.img 8M");
    whileMounted(w, () => t.is(w.ok("python3 -", { input }), "held!\n"));
    t.is(w.ok("fscp 'a.img:/?' -"), "precious".repeat(4));
  },
);

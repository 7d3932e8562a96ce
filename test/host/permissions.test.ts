import { testIf } from "../support/conditions";
import { assertBothClean, hasKernel, inKernel } from "../support/ext";
import { quickFirst } from "../support/long";
import { mountTest, whileMounted } from "../support/mounts";
import { AS_USER, ENV, isRoot, Workspace } from "../support/tools";

const MAKE_TREE = `
  mkdir in in/acl in/plain-acl in/group; cd in
  for name in a b c d e f g h; do echo old > $name; done
  chown -R 65534:65534 .; chmod 6755 a b c; chmod 6745 d; chown 65534:77 group; chmod 2777 group
  for name in a b c d; do setcap cap_net_raw+ep $name; setfattr -n user.kept -v 1 $name; done
  setfacl -m u:1234:rwx,g:daemon:r e f h acl; chmod 600 g; setfacl -m u:daemon:rw g
  setfacl -dm u:1234:rwx,g::r-x,o::- acl; setfacl -dm u::rwx,g::rwx,o::r plain-acl
  cd ..; echo new > new; chmod 666 new; chmod 777 .`;

const DESCRIBE = `for path in $(find . -mindepth 1 -name lost+found -prune -o -print | LC_ALL=C sort); do
  stat -c '%n %a %u:%g' $path; getfattr -hd -m - -e hex $path | LC_ALL=C sort; done`;

/** Runs a script in the kernel's mount of a.img, returns the resulting permissions, and restores the image. */
function byKernel(w: Workspace, script: string) {
  w.ok("cp a.img before.img");
  const described = inKernel(w, `umask 022; ${script}; ${DESCRIBE}`);
  w.ok("cat before.img > a.img");
  return described;
}

function withTree(t) {
  const w = new Workspace(t);
  w.ok(`${MAKE_TREE}; mkfs -t ext4 -d in a.img 8M; chmod 666 a.img`);
  return w;
}

const CHANGES = `chown 5 a; chown :6 d; chown 5 group; truncate -s 1 b; chmod 640 e; chmod g+w,o+x acl
  mkdir -p acl/x/y plain-acl/x group/x; touch acl/x/f plain-acl/f group/f; ln -s f acl/link`;

testIf(hasKernel, "setcap")("[long] the tools change permissions as the kernel does for root", (t) => {
  const w = withTree(t);
  const expected = byKernel(
    w,
    `${CHANGES}; cp ../new c; cp ../new acl; cp ../new group; cp -p ../new f; cp -p ../new acl/p`,
  );
  w.ok("fssh a.img", { input: CHANGES });
  w.ok(
    "umask 022; fssh a.img -c 'copyin new /c; copyin new /acl; copyin new /group; copyin -p new /f; copyin -p new /acl/p'",
  );
  assertBothClean(t, w);
  t.is(inKernel(w, DESCRIBE), expected);
});

testIf(hasKernel, "setcap")("[long] a write by an ordinary user also clears a file's set-ID bits", (t) => {
  const w = withTree(t);
  const expected = byKernel(w, `${AS_USER} sh -c 'cp ../new a; truncate -s 9 b; cp ../new d'`);
  w.ok(`${AS_USER} sh -c 'fscp new a.img:/a; fstruncate -s 9 a.img:/b; fscp new a.img:/d'`);
  t.regex(expected, /^.\/a 755 /m);
  t.is(inKernel(w, DESCRIBE), expected);
});

mountTest(hasKernel)("[long] a mount changes permissions as the kernel does", (t) => {
  const w = withTree(t);
  const script = `${CHANGES}; echo more >> c; mkfifo acl/p; (umask 077; touch acl/u u); setfacl -m u:7:rwx b; setfacl -b f
    setfacl -dm g:8:r group; touch group/late; setfacl -k plain-acl; setfacl -m m::r h; cp -a ../in/g copied`;
  const expected = byKernel(w, script);
  whileMounted(w, () => t.is(w.ok(`cd mnt; umask 022; ${script}; ${DESCRIBE}`), expected));
  assertBothClean(t, w);
  t.is(inKernel(w, DESCRIBE), expected);
});

for (const [[tar, options], long] of quickFirst([
  ["tar", "--acls"],
  ["tar", "--acls --xattrs"],
  ["bsdtar", "--acls --xattrs"],
])) {
  testIf(
    hasKernel,
    tar,
    "setcap",
  )(`${long}ACLs pass both ways through ${tar} ${options}`, (t) => {
    const w = withTree(t);
    const acls =
      "getfacl -Rn * | grep -v '^$' | paste -s | sed 's/# file/\\n/g' | grep -v lost+found | sed 's/\\s*$//' | sort";
    const described = `${acls}; stat -c '%n %a' ? *acl`;
    const expected = w.ok(`cd in; ${described}`);
    t.is(w.ok(`mkdir out; fscp --tar a.img:/ - | ${tar} ${options} -xpf - -C out; cd out; ${described}`), expected);
    w.ok(`${tar} ${options} -cf - -C in . | mkfs -F -t ext4 -d - a.img`);
    t.is(inKernel(w, described), expected);
  });
}

testIf(hasKernel, "setcap")(
  "the names in an ACL are looked up in the archive's /etc, and a device table's mode updates the ACL",
  (t) => {
    const w = withTree(t);
    w.write("in/etc/passwd", "daemon:x:4321:1::/:\n");
    w.ok("tar --acls -cf in.tar -C in .; echo '/g f 640 0 0' > table; mkfs -F -t ext4 -d in.tar -D table a.img");
    t.regex(inKernel(w, "stat -c %a g; getfacl -ncE g"), /^640\nuser::rw-\nuser:4321:rw-\ngroup::---\nmask::r--\n/);
  },
);

for (const faker of ["fakeroot", "pseudo"]) {
  testIf(
    faker,
    "debugfs",
    isRoot,
  )(`[long] owners, modes and devices faked by ${faker} are copied into and out of the image`, (t) => {
    const w = new Workspace(t);
    const run = `${AS_USER} ${faker === "pseudo" ? "env PSEUDO_LOCALSTATEDIR=$PWD/state pseudo -P /usr" : faker} bash -e`;
    const input = `mkdir -p in/d{1..60}; touch in/d{1..60}/f; chown 1000:2000 in/d*/f; chmod 4711 in/d9/f; mknod in/tty c 5 1
      mkfs -q -t ext4 -d in a.img; fscp -a a.img:/ out; stat -c '%a %u:%g %t,%T' out/d9/f out/tty out/d9`;
    t.is(w.ok(`chmod 777 .; umask 022; ${run}`, { input }), "4711 1000:2000 0,0\n644 0:0 5,1\n755 0:0 0,0\n");
    t.regex(w.ok("debugfs -R 'stat /tty' a.img"), /character special[^]*User: +0 [^]*05:01/);
    t.is(w.json("fsls -R --json a.img").filter(({ uid, gid }) => uid === 1000 && gid === 2000).length, 60);
    const blind = w.run(run, { input: "mkfs -t ext2 -d in b.img", env: { ...ENV, INODEKIT_NO_NATIVE: "1" } });
    t.regex(blind.stderr, new RegExp(`that ${faker} fakes can be read only`));
    t.false(w.names().includes("b.img"));
  });
}

function preloading(w: Workspace, source: string) {
  w.ok("cc -shared -fPIC -xc -o shim.so -", { input: source });
  return "LD_PRELOAD=$PWD/shim.so";
}

testIf("cc", "setfattr")("an attribute that cannot be read is named, and the rest is copied", (t) => {
  const w = new Workspace(t);
  const shim = preloading(w, "#include <errno.h>\nlong lgetxattr() { errno = EIO; return -1; }");
  w.ok("mkdir in; echo kept > in/f; setfattr -n user.label -v x in/f");
  t.regex(w.ok(`${shim} mkfs -q -t ext4 -d in a.img 2>&1`), /^mkfs: in\/f: copied without .*"user.label".*EIO/);
  t.is(w.ok("fscp a.img:/f -"), "kept\n");
});

testIf("cc")("[long] with the symbols of a glibc before 2.33, nodes are still made and read", (t) => {
  const w = new Workspace(t);
  const shim = preloading(
    w,
    `#define _GNU_SOURCE
    #include <dlfcn.h>
    #include <string.h>
    #include <sys/stat.h>
    int __xmknod(int version, const char *path, mode_t mode, dev_t *device) { return mknod(path, mode, *device); }
    int __xstat(int version, const char *path, struct stat *status) { return stat(path, status); }
    int __lxstat(int version, const char *path, struct stat *status) { int r = lstat(path, status); status->st_uid = 42; return r; }
    void *dlsym(void *handle, const char *name) {
      if (!strcmp(name, "mknod") || !strcmp(name, "stat") || !strcmp(name, "lstat")) return 0;
      return ((void *(*)(void *, const char *))dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.34"))(handle, name);
    }`,
  );
  w.ok(`mkdir in; mkfifo in/p; ${shim} mkfs -t ext4 -d in a.img; ${shim} fscp -r a.img:/ out; test -p out/p`);
  t.like(w.json("fsls --json a.img:/p"), [{ type: "fifo", uid: 42 }]);
});

testIf("fakeroot", isRoot)(
  "[long] under fakeroot, a file of mode 000 that was copied out can be the source of a new image",
  (t) => {
    const w = new Workspace(t);
    w.ok("chmod 777 .; mkdir -p in/etc; echo secret > in/etc/shadow; chmod 0 in/etc/shadow; mkfs -d in a.img");
    w.ok(`${AS_USER} fakeroot bash -ec 'fscp -a a.img:/ out; mkfs -d out b.img'`);
    t.is(w.json("fsls --json b.img:/etc")[0].mode, 0);
    t.is(w.ok("fscp b.img:/etc/shadow -"), "secret\n");
  },
);

import fs from "node:fs";
import test from "ava";
import { createImage } from "inodekit";
import { testIf } from "../support/conditions";
import { AS_USER, ENV, isRoot, Workspace } from "../support/tools";

function withImage(t, options = "-t ext4 a.img 4M") {
  const w = new Workspace(t);
  w.ok(`chmod 777 .; mkdir in; echo kept > in/f; mkfs -q -d in ${options}`);
  return w;
}

test("no output replaces an input, its journal or another output, even through a link", (t) => {
  const w = withImage(t);
  w.ok("ln a.img hard; ln -s a.img soft; ln -s . here; tar cf in.tar a.img; echo '/d d 755 0 0' > table");
  for (const command of [
    "dumpfs --html hard a.img",
    "fsck --junit soft a.img",
    "fsck -y --undo-file here/a.img soft",
    "fscp --tar a.img:/ hard",
    "fscp a.img:/f soft",
    "fscp a.img:/f - >> a.img",
  ])
    w.refuses(t, command, /is the image being read/, "a.img");
  w.refuses(t, "fscp --offset 512 --tar in.tar:/ in.tar", /is the image being read/, "in.tar");
  w.refuses(t, "mkfs -F -d in.tar in.tar", /is a source/, "in.tar");
  w.refuses(t, "mkfs -F -D table table 1M", /is a source/, "table");
  w.refuses(t, "fsck -y --junit out --undo-file here/out a.img", /another output/, "a.img");
  w.refuses(t, "fsck -y --undo-file a.img-journal soft", /keeps its journal/, "a.img");
  w.refuses(t, "fssh a.img -c 'copyout /f a.img-journal'", /keeps its journal/);
  t.deepEqual(w.names(), ["a.img", "hard", "here", "in", "in.tar", "soft", "table"]);
});

test("[long] a report, a tar or an undo file replaces only an empty file or a file of the same kind", (t) => {
  const w = withImage(t);
  const writers = {
    junit: "fsck --junit $ a.img",
    html: "dumpfs --html $ a.img",
    tar: "fscp --tar a.img:/ $",
    undo: "fsck -y --undo-file $ a.img",
  };
  w.write("damaged.img", w.read("a.img").fill(0, 0, 40_000));
  w.write("page.html", "<!doctype html>\n<p>mine");
  for (const [kind, command] of Object.entries(writers))
    w.ok(`touch ${kind}; ${command.replace("$", kind)}; test -s ${kind}; ${command.replace("$", kind)}`);
  const kinds = Object.keys(writers);
  Object.values(writers).forEach((command, index) => {
    for (const other of [kinds[(index + 1) % kinds.length], "damaged.img", "page.html"])
      w.refuses(t, command.replace("$", other), /is not an? .*would be overwritten/, other);
  });
});

test("[long] an unrelated file with the journal's name is left unchanged, and is reported", (t) => {
  const w = withImage(t);
  const unrelatedFiles = ["echo notes >", "truncate -s 1M", "mkdir", "ln -s nowhere"];
  for (const make of [...unrelatedFiles, "fsck -y --undo-file undo a.img; mv undo"]) {
    const look = "ls -lid --full-time a.img-journal";
    const before = w.ok(`rm -rf a.img-journal; { ${make} a.img-journal; } > /dev/null; ${look}`);
    w.refuses(t, "fssh a.img -c 'touch /x' 2>&1 | tail -1 >&2", /a.img-journal is not a journal/, "a.img");
    t.like(w.run("fscp a.img:/f -"), { status: 0, stdout: "kept\n" });
    t.regex(w.ok("mkfs -qF -t ext4 -d in a.img 4M 2>&1"), /a.img-journal is not a journal/);
    t.is(w.ok(look), before);
  }
  for (const torn of ["", "INODEKIT JO", "\0\0\0\0\0\0\0\0 JOURNAL\x01"]) {
    w.write("a.img-journal", torn);
    w.ok("fssh a.img -c 'touch /x'; test ! -e a.img-journal");
  }
});

testIf(
  isRoot,
  "strace",
  "setfacl",
)("[long] journals, undo files and replacement files get their owner, mode and ACL before any data is written", (t) => {
  const w = withImage(t);
  w.ok(
    "echo old > out; chown 65534:77 a.img out; chmod 640 a.img out; setfacl -m u:9:r a.img out; setfacl -dm u:8:rwx .",
  );
  const access = (name: string) => w.ok(`getfacl -n ${name} | tail -n +2`);
  const expected = access("a.img");
  const killed = "strace -fo /dev/null -e trace=pwrite64 -e inject=pwrite64:signal=KILL";
  for (const command of ["mkfs -F a.img 1M", "fsck -y --undo-file undo a.img", "fscp a.img:/f out"]) {
    w.run(`${killed} ${command}`);
    t.is(access(".inodekit-*"), expected, command);
    w.ok("rm .inodekit-*");
  }
  w.run("strace -fo /dev/null -e trace=unlink -e inject=unlink:signal=KILL fssh a.img -c 'rm /f'");
  t.is(access("a.img-journal"), expected);
  t.is(w.ok(`${AS_USER} fscp a.img:/f -`), "kept\n");
});

testIf(isRoot)("[long] if the group cannot be preserved, the new group gains no permissions", (t) => {
  const w = withImage(t);
  t.is(w.ok(`chown 65534:77 a.img; chmod 660 a.img; ${AS_USER} mkfs -qF a.img 1M; stat -c %a a.img`), "600\n");
});

test("mkfs follows a dangling symlink, and fscp, like cp, neither follows nor replaces one", (t) => {
  const w = withImage(t);
  w.ok("ln -s in/second first; ln -s real.img in/second; mkfs -q first 1M; fsck in/real.img; ln -s nowhere gone");
  w.refuses(t, "fscp a.img:/f gone", /symlink to nothing/);
  t.is(w.ok("readlink first in/second gone"), "in/second\nreal.img\nnowhere\n");
});

test("a file that the user may not write is not replaced, and a failed commit changes no byte", (t) => {
  const w = withImage(t);
  w.ok(`${AS_USER} sh -c 'mkdir out; echo mine > out/f; chmod 444 out/f'`);
  for (const command of ["fscp a.img:/f out/f", "fscp -r a.img:/ out", "fssh a.img -c 'copyout /f out'"])
    w.refuses(t, `${AS_USER} ${command}`, /permission denied/, "out/f");
  w.ok("mkdir shut; cp a.img shut; chmod 666 shut/a.img; chmod 555 shut; seq 9000 > new");
  w.refuses(t, `${AS_USER} fscp new shut/a.img:/`, /needs a writable directory/, "shut/a.img");
  w.ok("chmod 755 shut");
});

test("without kernel locks, a user's files in the lock directory are kept", (t) => {
  const w = withImage(t);
  const env = { ...ENV, INODEKIT_NO_NATIVE: "1" };
  w.ok("mkdir a.img-lock; touch a.img-lock/notes.v.4194999; fssh a.img -c 'touch /x'", { env });
  t.deepEqual(w.names("a.img-lock"), ["notes.v.4194999"]);
});

test("the library treats each option of node:fs as node:fs does, or refuses it", (t) => {
  const w = new Workspace(t);
  const image: any = createImage({ format: "ext4", size: 2 ** 22 });
  const { O_WRONLY, O_APPEND, O_CREAT, O_EXCL } = fs.constants;
  const flags = [
    "r",
    "r+",
    "w",
    "w+",
    "wx",
    "wx+",
    "a",
    "a+",
    "ax",
    "as",
    O_WRONLY | O_APPEND,
    O_WRONLY | O_CREAT | O_EXCL,
  ];
  const calls: [string, string, ...unknown[]][] = [
    ...["writeFileSync", "appendFileSync"].flatMap((call) =>
      [...flags.map((flag) => ({ flag })), "hex", { encoding: "base64" }, { mode: "600" }].flatMap((options) =>
        ["f", "new"].map((name): [string, string, ...unknown[]] => [call, name, "6162", options]),
      ),
    ),
    ["writeFileSync", "f", new Uint16Array([0x6162])],
    ...[null, {}, "hex", { encoding: "latin1", flag: "r+" }].map((options): any => ["readFileSync", "f", options]),
    ...["buffer", { encoding: "hex" }, { recursive: true }].map((options): any => ["readdirSync", "d", options]),
    ["readlinkSync", "l", "buffer"],
    ["statSync", "new", { throwIfNoEntry: false }],
    ["mkdirSync", "new", 0o700],
    ["mkdirSync", "new", "711"],
    ["chmodSync", "f", "640"],
  ];
  calls.forEach(([call, name, ...values], index) => {
    const [ours, nodes] = [
      [image, ""],
      [fs, w.directory],
    ].map(([target, top]) => {
      const at = (path: string) => `${top}/${index}/${path}`;
      target.mkdirSync(at("d/e"), { recursive: true });
      target.writeFileSync(at("f"), "old text", { mode: 0o644 });
      target.symlinkSync("f", at("l"));
      let result;
      try {
        result = target[call](at(name), ...values);
      } catch (error: any) {
        result = error.code;
      }
      const stats = target.statSync(at(name), { throwIfNoEntry: false });
      return [result, stats && stats.mode & ~0o022, stats?.isFile() && target.readFileSync(at(name), "utf8")];
    });
    t.deepEqual(ours, nodes, JSON.stringify([call, name, values]));
  });
  for (const call of [
    () => image.statSync("/0/f", { bigint: true }),
    () => image.readFileSync("/0/f", { flag: "w+" }),
    () => image.writeFileSync("/0/f", "x", { flag: "q" }),
    () => image.writeFileSync("/0/f", "x", "no such encoding"),
    () => image.writeSync("/0/f", Buffer.from("xyz"), 1, 1, 0),
    () => image.rmdirSync("/0", { recursive: true }),
  ])
    t.throws(call, { name: "InodekitError" }, String(call));
  t.is(image.readFileSync("/0/f", "utf8"), "old text");
});

test("[long] a file on standard input is protected from overwriting, like a named input", (t) => {
  const w = new Workspace(t);
  w.ok("echo x > f; tar cf u.tar f; mkfs -d u.tar a.img; echo 'copyout /f script' > script");
  w.refuses(t, "mkfs -F -d - u.tar < u.tar", /is a source of this command/, "u.tar");
  w.refuses(t, "fssh a.img < script", /is a source of this command/, "script");
  w.refuses(t, "fsck --junit /dev/null a.img", /is not a regular file/);
  const before = w.hash("u.tar");
  w.ok("fscp -n --tar a.img:/ u.tar");
  t.is(w.hash("u.tar"), before);
});

import { execFileSync } from "node:child_process";
import test from "ava";
import { createImage } from "inodekit";
import { crc32, crc32OfZeros } from "#core/base/checksums";
import { globMatcher } from "#core/base/glob";
import { testIf } from "../support/conditions";
import { randomFrom } from "../support/power";
import { pythonTar } from "../support/tars";
import { pattern, until, Workspace } from "../support/tools";
import { bytesMovedBy, callsOf } from "../support/work";

const MIB = 2 ** 20;

/** Four times the input may cost five times the work. */
function assertLinear(t, w: Workspace, prepare: (count: number) => string) {
  const [small, large] = [500, 2000].map((count) => callsOf(w, prepare(count)));
  t.true(large > 1.5 * small && large < 5 * small, `${small} calls, then ${large}`);
}

test("no tool reads or writes holes", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs -t ext4 -O ^has_journal a.img 20G; cp a.img b.img; fstruncate -s 1T b.img:/big; truncate -s 20G d.img");
  for (const command of [
    "dumpfs --diff a.img b.img | grep 'added.*/big'",
    "fsck -y --undo-file undo b.img",
    "fsck --undo undo b.img",
    "fscp --tar b.img:/ out.tar",
    "mkfs -t ext4 -O ^has_journal --offset 1M d.img",
  ])
    t.true(bytesMovedBy(w, `${command} || test $? = 1`) < 100 * MIB, command);
  t.regex(w.ok("tar tvf out.tar"), /1099511627776 .*big/);
});

test("the checksum of a hole equals the checksum of the same number of zeros", (t) => {
  for (const count of [0, 1, 7, 4096, 3_000_001])
    t.is(crc32OfZeros(count, 0x9abc_def1), crc32(Buffer.alloc(count), 0x9abc_def1));
});

testIf("python3")("[long] the work for a device table grows linearly with its lines", (t) => {
  const w = new Workspace(t);
  assertLinear(t, w, (count) => {
    pythonTar(
      w,
      "in.tar",
      `add("etc/passwd", b"".join(b"u%d:x:%d:\\n" % (n, n) for n in range(${count})))\nfor n in range(${count}): add(f"bin/{n}")`,
    );
    w.write(
      "table",
      Array.from({ length: count }, (_, n) => `/bin/${n} f 755 u${n} 0\n/bin/p${n} p 600 0 0\n`).join(""),
    );
    return "mkfs -F -t ext2 -d in.tar -D table a.img";
  });
  w.write("table", "/a p 600 0 0 - - 0 1 65536\n".repeat(17));
  w.refuses(t, "mkfs -D table b.img 1M", /line 17: a table makes at most 1048576/);
});

test("[long] the work for copyout lines grows linearly with their number", (t) => {
  const w = new Workspace(t);
  w.ok("mkfs a.img 1M; fssh a.img -c 'touch /f; mkdir /d; touch /d/g'");
  assertLinear(t, w, (count) => {
    w.write("script", Array.from({ length: count }, (_, n) => `copyout /f out${count}/${n}\n`).join(""));
    return `mkdir out${count}; fssh a.img < script`;
  });
  t.is(
    w.ok("mkdir o; fssh a.img -c 'copyout /f o; copyout /d o; copyout /d o; copyin o /in'; fsls -a a.img:/in"),
    ".\n..\nd\nf\n",
  );
});

testIf("python3")(
  "[long] the work for PAX records grows linearly with their number, and a large global header is refused",
  (t) => {
    const w = new Workspace(t);
    assertLinear(t, w, (count) => {
      pythonTar(
        w,
        "in.tar",
        `for n in range(${count}): add(str(n), mtime=1.5)`,
        `{f"k{n}": "v" for n in range(${count})}`,
      );
      return "mkfs -F -d in.tar a.img";
    });
    pythonTar(w, "in.tar", `add("f", b"kept", pax_headers={f"k{n}": "v" for n in range(200000)})`);
    t.is(w.ok("mkfs -qF -d in.tar a.img; fscp a.img:/f -"), "kept");
    pythonTar(w, "in.tar", `add("f")`, `{"SCHILY.xattr.user.a": "v" * 5000}`);
    w.refuses(t, "mkfs -F -d in.tar a.img", /global header .* the limit/);
  },
);

test("[long] input that is not a tar is refused after its first block, even if it is endless", (t) => {
  const w = new Workspace(t);
  t.regex(w.run("ulimit -f 40000; gzip -1 < /dev/zero | mkfs -d - a.img").stderr, /gzip, but holds no tar/);
  t.regex(w.run("ulimit -f 40000; yes | mkfs -d - a.img").stderr, /not a tar archive/);
});

test("wildcards match as bash's do, and never take exponential time", (t) => {
  const random = randomFrom(3);
  const pick = (pieces: string[]) =>
    Array.from({ length: 1 + random(5) }, () => pieces[random(pieces.length)]).join("");
  const cases = Array.from({ length: 3000 }, () => [
    pick(["a", "b", "*", "*", "?", "é", "[ab]", "[!a]", "[]a]", "[a-c]", "[[:digit:]]", "\\*", "(", "+"]),
    pick(["a", "a", "b", "c", "1", "é", "*", "]", "("]),
  ]);
  const script = "while read -r pattern name; do case $name in $pattern) echo true;; *) echo false;; esac; done";
  const input = cases.map((pair) => `${pair.join(" ")}\n`).join("");
  const expected = execFileSync("bash", ["-c", script], { input, encoding: "utf8", env: { LC_ALL: "C.UTF-8" } });
  t.true(expected.split("true").length > 100);
  t.deepEqual(
    cases.map(([glob, name]) => String(globMatcher(glob)(name))),
    expected.trim().split("\n"),
  );
  t.false(globMatcher(`${"*a".repeat(100)}*b`)("a".repeat(255)));

  const w = new Workspace(t);
  w.ok("mkfs a.img 1M; fssh a.img -c 'ln -s . /a; ln -s . /b; ln -s . /c; ln -s . /d'");
  w.refuses(t, `fsls 'a.img:${"/*".repeat(30)}'`, /which is the limit/);
});

testIf("python3")("[long] every tool handles 2,048 directory levels, and 2,049 levels are refused", (t) => {
  const w = new Workspace(t);
  pythonTar(w, "in.tar", `add("d/" * 2048 + "f", b"deep")`);
  w.ok("mkfs -t ext4 -d in.tar a.img 16M; mkfs -t ext2 -d a.img b.img 16M; fscp -r a.img:/d b.img:/; fsck b.img");
  w.ok("fsls --tree b.img > /dev/null; dumpfs --html page b.img; fscp --salvage --tar b.img:/ out.tar");
  t.is(w.ok("tar -xOf out.tar; fssh b.img -c 'rm -r /d'"), "deep");
  w.refuses(t, "fscp -r a.img:/ out", /the host allows 4095/);
  w.ok(`fscp -r a.img:/${"d/".repeat(100)} out; rm -r out`);
  w.refuses(t, `fssh a.img -c 'copyout /${"d/".repeat(100)} out; cd /absent'`, /no such file/);
  t.deepEqual(w.names(), ["a.img", "b.img", "in.tar", "out.tar", "page"]);
  pythonTar(w, "in.tar", `add("d/" * 2049 + "f")`);
  w.refuses(t, "mkfs -d in.tar c.img", /more than 2048 deep/);
});

test("[long] a directory that maps one block a million times is damage, and is repaired", (t) => {
  const w = new Workspace(t);
  const image = createImage({ path: w.path("a.img"), format: "ext2", blockSize: 4096, size: 16 * MIB });
  image.transaction(() => {
    image.mkdirSync("/d");
    for (let n = 0; n < 300; n++) image.writeFileSync(`/d/${n}`, "");
    image.writeFileSync("/kept", pattern(50_000));
  });
  image.close();
  const { position, tree } = w.json("dumpfs --json --inode /d a.img").inode;
  const bytes = w.read("a.img");
  const top = 3000;
  for (let n = 0; n < 1024; n++) {
    bytes.writeUInt32LE(top + 1 + n, top * 4096 + 4 * n);
    for (let slot = 0; slot < 1024; slot++) bytes.writeUInt32LE(tree[0].start, (top + 1 + n) * 4096 + 4 * slot);
  }
  bytes.writeUInt32LE(top, position + 92);
  bytes.writeUInt32LE(0xffff_f000, position + 4);
  w.write("a.img", bytes);
  const small = "NODE_OPTIONS=--max-old-space-size=200";
  t.regex(w.run(`${small} fsck a.img`).stdout, /block-double-allocated/);
  w.refuses(t, `${small} fsls a.img:/d`, /damaged/);
  t.is(w.run(`${small} dumpfs --html page a.img`).status, 0);
  t.is(w.run(`${small} fsck -y a.img`).status, 1);
  t.is(w.ok("fsls a.img:/d | wc -l; fscp a.img:/kept - | wc -c"), "300\n50000\n");
});

test.serial(
  "[long] Ctrl-C interrupts a wait for a lock or the output of a huge sparse file, and leaves no files behind",
  async (t) => {
    const w = new Workspace(t);
    const image = createImage({ path: w.path("a.img"), format: "ext4", size: 40 * MIB });
    image.writeFileSync("/big", "");
    image.truncateSync("/big", 2 ** 43);
    image.writeFileSync("/f", "");
    const waiting = w.start("fssh --lock-timeout 9999 a.img -c 'touch /x'");
    await until(() => waiting.output.stderr.includes("waiting"), "the wait");
    waiting.child.kill("SIGINT");
    t.is((await waiting.done).signal, "SIGINT");
    image.close();

    const streaming = w.start("fssh a.img -c 'copyout /f out; cat /big' > /dev/null");
    await until(() => w.names().length > 1, "the copy");
    streaming.child.kill("SIGINT");
    t.is((await streaming.done).signal, "SIGINT");
    t.deepEqual(w.names(), ["a.img"]);
  },
);

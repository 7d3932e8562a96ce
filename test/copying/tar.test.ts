import test from "ava";
import { testIf } from "../support/conditions";
import { pythonTar } from "../support/tars";
import { Workspace } from "../support/tools";

test("a single block of zeros ends an archive only if nothing follows it", (t) => {
  const w = new Workspace(t);
  w.ok("touch a b c; tar --format=ustar -cf all.tar a b c");
  w.write("lost.tar", w.read("all.tar").fill(0, 512, 1024));
  w.refuses(t, "mkfs -d lost.tar a.img", /lone block of zeros at byte 512/);
  t.is(w.ok("head -c 2048 all.tar | mkfs -q -d - a.img; fsls a.img"), "a\nb\nc\n");
  t.regex(w.ok("cat all.tar all.tar | mkfs -qF -d - a.img 2>&1"), /members follow its end marker, from byte 10240/);
});

testIf(
  "python3",
  "bsdtar",
  "getfattr",
)("[long] unusual members and attribute names are imported correctly", (t) => {
  const w = new Workspace(t);
  pythonTar(
    w,
    "odd.tar",
    `add("z", b"x", type=b"Z"); add("t", mtime=1e-05); add("p", pax_headers={"SCHILY.xattr.user.1%ab%25": "v"})`,
  );
  t.regex(w.ok("mkfs -q -t ext4 -d odd.tar a.img 2>&1"), /z: is of the unknown type "Z"/);
  t.is(
    w.ok("fscp -a a.img:/ out; cat out/z; stat -c %.6Y out/t; getfattr -d out/p | grep ="),
    'x0.000010\nuser.1%ab%="v"\n',
  );
  w.ok("touch f; setfattr -n 'user.a b%3D=é' -v 1 f");
  for (const tar of ["tar", "bsdtar"]) {
    w.ok(`${tar} --xattrs -cf - f | mkfs -F -t ext4 -d - a.img; fscp -p a.img:/f ${tar}`);
    t.is(w.ok(`getfattr -d ${tar} | tail -n +2`), w.ok("getfattr -d f | tail -n +2"));
  }
});

test("[long] an archive has a member for its root only if the source is a directory with stored metadata", (t) => {
  const w = new Workspace(t);
  w.ok("mkdir -p in/d; touch in/f in/d/g; mkfs -d in a.img; mkfs -t edfs -d in e.img");
  const listing = (sources: string) => w.ok(`fscp --tar ${sources} - | tar t | xargs`).trim();
  t.deepEqual(["a.img:/f", "a.img:/f a.img:/d", "a.img:/d", "e.img:/d"].map(listing), [
    "./f",
    "./d/ ./d/g ./f",
    "./ ./g",
    "./g",
  ]);
});

testIf("bsdtar")("holes are written as sparse members, which GNU tar, bsdtar and we all read back", (t) => {
  const w = new Workspace(t);
  const long = `${"d".repeat(90)}/${"n".repeat(120)}`;
  w.ok(`mkdir -p in/${"d".repeat(90)}; cd in; truncate -s 9M empty; truncate -s 5M tail; echo end >> tail; ln tail link
    for n in {0..70}; do echo $n | dd of=${long} bs=1 seek=$((n * 70000)) conv=notrunc status=none; done; truncate -s 8M ${long}
    cd ..; mkfs -t ext4 -d in a.img; fscp --tar a.img:/ out.tar; mkfs -t ext4 -d out.tar b.img; fscp -r b.img:/ ours`);
  t.true(w.read("out.tar").length < 400_000);
  for (const tar of ["tar", "bsdtar"]) w.ok(`mkdir ${tar}; ${tar} -xf out.tar -C ${tar}`);
  for (const copy of ["tar", "bsdtar", "ours"]) t.is(w.run(`diff -r -x lost+found in ${copy}`).status, 0, copy);
});

import test from "ava";
import { createImage } from "inodekit";
import { snapshot, Workspace } from "../support/tools";

test("[long] copying out never writes outside the destination", (t) => {
  const w = new Workspace(t);
  w.ok(
    'mkdir outside deep; mkfs -b 1k start.img 1M; fssh start.img -c "ln -s $PWD/outside AAAAAAAAAA; mkdir BBBBBBBBBB; touch BBBBBBBBBB/x"',
  );
  for (const name of ["AAAAAAAAAA", "../../evil", "..", "/../../x/y"]) {
    const bytes = w.read("start.img");
    const at = bytes.indexOf("BBBBBBBBBB");
    bytes.write(name, at);
    bytes[at - 2] = name.length;
    w.write("a.img", bytes);
    for (const command of ["-r a.img:/", "--salvage a.img:/", "-r 'a.img:/*'"]) {
      w.run(`rm -rf deep/out; mkdir deep/out; fscp ${command} deep/out`);
      t.deepEqual(
        [w.names(), w.names("deep"), w.names("outside")],
        [["a.img", "deep", "outside", "start.img"], ["out"], []],
      );
    }
    t.is(w.run("fscp -r a.img:/ deep/out").status, 1);
  }
  w.ok("rm -r deep/out; ln -s ../outside deep/BBBBBBBBBB");
  w.refuses(t, "fscp -r start.img:/ deep", /cannot replace the symlink/);
  t.deepEqual(w.names("outside"), []);
});

test("names that are not UTF-8 go in and out unchanged", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mkdir in; echo a > in/$'\\xff\\xfe'; ln -s $'\\xe9' in/$'l\\x80'; mkfs -d in a.img 1M; fscp in/$'\\xff\\xfe' a.img:/$'\\xc3'",
  );
  t.is(w.ok("fscp -r a.img:/ out; mv out/$'\\xc3' moved; diff -r --no-dereference in out; cat moved"), "a\n");
});

test("[long] 1,000 levels work, and nesting past the limit gets a clear message", (t) => {
  const w = new Workspace(t);
  for (const depth of [1000, 2100]) {
    const image = createImage({ path: w.path(`${depth}.img`), format: "edfs", size: 2 ** 23 });
    image.mkdirSync("d/".repeat(depth), { recursive: true });
    image.close();
  }
  w.ok(
    "fsck 1000.img 2100.img; fsls -R 1000.img; fscp -r 1000.img:/ out; mkfs -d out again.img; fssh 1000.img -c 'rm -r d'",
  );
  t.is(Object.keys(snapshot(w.path("out"))).length, 1000);
  for (const command of ["fsls --tree 2100.img", "fscp -r 2100.img:/ deep"])
    w.refuses(t, command, /nested more than 2048 deep/);
});

import test from "ava";
import { assertBothClean, DESCRIBE_TREE, inKernel, kernelTest, MAKE_EVERYTHING } from "../support/ext";
import { quickFirst } from "../support/long";
import { FIXTURE_TREE, snapshot, Workspace } from "../support/tools";

const WITH_ATTRIBUTES = "--xattrs --xattrs-include='*' --numeric-owner";

for (const [[options, source], long] of quickFirst([
  [`--format=pax -S ${WITH_ATTRIBUTES}`, "t"],
  ["--format=pax -S --sparse-version=0.0 --acls --numeric-owner -z", "t"],
  ["--format=pax -S --sparse-version=0.1", "- < t"],
  ["--format=gnu -Sz", "<(cat t)"],
])) {
  kernelTest(`${long}tar ${options}: the image holds what tar itself extracts`, (t) => {
    const w = new Workspace(t);
    w.ok(`mkdir in judge; cd in; ${MAKE_EVERYTHING}; tar ${options} -cf ../t .`);
    const expected = w.ok(
      `cd judge; tar -xpf ../t ${options.includes("--acls") ? "--acls" : ""} ${WITH_ATTRIBUTES}; ${DESCRIBE_TREE}`,
    );
    t.true(w.json(`mkfs --json -t ext4 -d ${source} a.img`).size < 7e6);
    assertBothClean(t, w);
    t.is(inKernel(w, DESCRIBE_TREE, "ro"), expected);
  });
}

kernelTest("[long] fscp --tar writes an archive that tar extracts completely, and reads it back", (t) => {
  const w = new Workspace(t);
  const longBytes = "touch d/$(printf '\\xe9%.0s' {1..150})";
  const expected = w.ok(`mkdir -p in/top out; cd in/top; ${MAKE_EVERYTHING}; ${longBytes}; ${DESCRIBE_TREE}`);
  t.is(
    w.ok(
      `mkfs -qt ext4 -d in a.img; fscp --tar a.img:/top - | tar -xpC out ${WITH_ATTRIBUTES}; cd out; ${DESCRIBE_TREE}`,
    ),
    expected,
  );
  w.ok("fscp --tar a.img:/top t.tar; mkfs -F -t ext4 a.img 32M; fscp --tar t.tar a.img:/");
  t.is(inKernel(w, DESCRIBE_TREE, "ro"), expected);
});

test("members may come in any order, and a later one replaces an earlier one", (t) => {
  const w = new Workspace(t);
  const deep = `${"d".repeat(90)}/${"e".repeat(60)}`;
  w.ok(
    `mkdir -p p usr/lib real/lib ${deep}; chmod 710 p; echo old > p/f; ln p/f p/g; ln -s /usr/lib lib; echo so > real/lib/x; touch ${deep}/f`,
  );
  w.ok(
    `tar --format=ustar --no-recursion -cf t p/f p/g p usr/lib lib ${deep}/f; rm p/f; echo new > p/f; tar -rf t p/f -C real lib/x; mkfs -d t a.img`,
  );
  t.is(w.ok(`fscp a.img:/p/f a.img:/p/g a.img:/usr/lib/x a.img:/${deep}/f -`), "new\nold\nso\n");
  t.like(w.json("fsls -d --json a.img:/p a.img:/usr a.img:/p/g"), [
    { mode: 0o710 },
    { mode: 0o755, uid: 0 },
    { links: 1 },
  ]);
});

test("a teaching format can also be built from a tar and copied to one", (t) => {
  const w = new Workspace(t);
  w.ok(`tar -czC ${FIXTURE_TREE} . | mkfs -t edfs -d - a.img; mkdir out; fscp --tar a.img:/ - | tar -xC out`);
  t.deepEqual(snapshot(w.path("out")), snapshot(FIXTURE_TREE));
});

test("[long] a tar that is cut off, damaged or has a path outside its root is refused, and leaves no image", (t) => {
  const w = new Workspace(t);
  w.ok(`mkdir t; cd t; tar -cf whole -C ${FIXTURE_TREE} docs/numbers.txt hello.txt; gzip -k whole; touch f; ln f g`);
  w.ok(
    "cd t; tar -cPf up ../t/f; tar -cPf link --transform 's,^f,../f,RS' f g; cp whole bad; echo x | dd of=bad bs=1 seek=14850 conv=notrunc",
  );
  const refusals = {
    "head -c 5000 t/whole": /cut off/,
    "head -c 14848 t/whole": /cut off/,
    "head -c 100 t/whole": /cut off/,
    "head -c -5 t/whole.gz": /gzip data is cut off/,
    "cat t/bad": /damaged/,
    "cat t/up": /its path contains "\.\."/,
    "cat t/link": /its path contains "\.\."/,
    "printf '\\xfd7zXZ\\0'": /xz data is cut off/,
    true: /is empty/,
  };
  for (const [producer, message] of Object.entries(refusals))
    w.refuses(t, `${producer} | mkfs -t ext4 -d - a.img`, message);
  t.deepEqual(w.names(), ["t"]);
});

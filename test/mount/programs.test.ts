import { closeSync, constants, openSync, readFileSync, readSync } from "node:fs";
import { corpusImage, corpusPath, hasCorpus } from "../support/corpus";
import { quickOn } from "../support/images";
import { mountTest, whileMounted } from "../support/mounts";
import { digest, FIXTURE_TREE, hasProgram, pattern, snapshot, Workspace } from "../support/tools";

/**
 * Runs a script in the mount and in a host directory, and compares the host's result with the mount's and the image's.
 */
function assertAsOnHost(t, w: Workspace, script: string) {
  w.ok(`mkdir judge; cd judge; ${script}`);
  const without = ({ "/lost+found": _made, ...rest }: Record<string, string>) => rest;
  whileMounted(w, () => {
    w.ok(`cd mnt; ${script}`);
    t.deepEqual(without(snapshot(w.path("mnt"))), snapshot(w.path("judge")));
  });
  w.ok("fscp -r a.img:/ out");
  t.deepEqual(without(snapshot(w.path("out"))), snapshot(w.path("judge")));
}

for (const { name, hasNames, long } of quickOn("sfsh")) {
  mountTest()(`${long}${name}: cp, dd, truncate and touch have the same results as on the host`, (t) => {
    const w = new Workspace(t);
    w.write("data", pattern(50_000));
    w.ok(`mkfs -t ${name} a.img 8M`);
    const files = [
      "cp -p ../data 0; cp ../data 1; touch 2 1; truncate -s 777 1; truncate -s 9999 1; echo more >> 1",
      "dd if=../data of=3 bs=223 seek=3 count=90 status=none; dd if=../data of=0 bs=1000 seek=7 count=3 conv=notrunc,fsync status=none",
      "dd if=../data of=4 bs=4096 count=8 oflag=direct status=none; dd if=4 of=5 bs=512 iflag=direct status=none; echo short > 4; rm 2",
    ];
    const names = [
      `cp -a ${FIXTURE_TREE} t; mv t/src moved; mv 0 t/hello.txt; rm -r moved/lib; mkdir e; mv -T t/docs e`,
    ];
    assertAsOnHost(t, w, [...files, ...(hasNames ? names : [])].join("; "));
  });

  mountTest()(`[long] ${name}: filling the image gives ENOSPC, and loses nothing`, (t) => {
    const w = new Workspace(t);
    w.write("data", pattern(60_000));
    w.ok(`mkfs -t ${name} a.img ${name.startsWith("ext") ? "3M" : "500K"}`);
    const last = whileMounted(w, () => {
      const { stdout, stderr } = w.run(
        "for ((n = 0; ; n++)); do cp data mnt/$n || break; done; echo $n; rm mnt/0; cp data mnt/0",
      );
      t.regex(stderr, /^[^\n]*No space left on device\n$/);
      return Number(stdout) - 1;
    });
    t.true(last > 0);
    w.ok(`for n in {0..${last}}; do fscp a.img:/$n - | cmp - data; done`);
  });
}

mountTest(["rsync", "git", "gcc"].every(hasProgram))("[long] tar, rsync, git clone and gcc work on sfsh", (t) => {
  const w = new Workspace(t);
  w.ok(
    `cp -r ${FIXTURE_TREE} t; ln t/hello.txt t/hard; ln -s docs t/soft; chmod 751 t/docs; tar cf t.tar t; mkfs a.img 64M`,
  );
  w.ok(
    "cp -a t repo; cd repo; git init -q; git add .; git -c user.name=test -c user.email=test@example.invalid commit -qm first",
  );
  const build =
    'git clone -q --no-local ../repo clone; cd clone; gcc -o ../hello src/main.c; git gc -q; git fsck; test -z "$(git status -s)"; rm -rf .git; ../hello';
  assertAsOnHost(t, w, `tar xf ../t.tar; rsync -aH ../t/ synced; test -z "$(rsync -aHi ../t/ synced)"; ${build}`);
  t.like(w.json("fsls --json a.img:/synced/hard"), [{ links: 2 }]);
  t.like(w.json("fsls -d --json a.img:/t/docs"), [{ mode: 0o751 }]);
});

mountTest()("[long] eight writers at once each get their own bytes", (t) => {
  const w = new Workspace(t);
  for (let index = 0; index < 8; index++) w.write(`in${index}`, pattern(3_000_000, index));
  w.ok("mkfs a.img 64M");
  const writer =
    "dd if=../in$n of=own$n bs=$((5000 + n)) status=none; dd if=../in$n of=shared bs=70001 count=1 seek=$n conv=notrunc status=none";
  assertAsOnHost(t, w, `for n in {0..7}; do (${writer}) & done; wait`);
});

mountTest(hasCorpus("edfs"))(
  "the course's EdFS image matches its checksums with reads of 223, 256 and 4,096 bytes",
  (t) => {
    const w = new Workspace(t);
    w.write("a.img", corpusImage("edfs/populated.img"));
    const listing = readFileSync(corpusPath("edfs/populated.img.md5"), "utf8")
      .trim()
      .split("\n")
      .map((line) => line.split("  "));
    const readInPieces = (path: string, size: number) => {
      // O_DIRECT makes each read reach the driver with its original size.
      const fd = openSync(path, constants.O_DIRECT);
      const pieces: Buffer[] = [];
      for (let piece = Buffer.alloc(size), count; (count = readSync(fd, piece)) > 0; piece = Buffer.alloc(size))
        pieces.push(piece.subarray(0, count));
      closeSync(fd);
      return Buffer.concat(pieces);
    };
    const verify = () => {
      for (const size of [223, 256, 4096])
        for (const [sum, path] of listing) t.is(digest(readInPieces(w.path(`mnt/${path}`), size), "md5"), sum);
    };
    whileMounted(w, verify, "-o ro");
    t.true(w.read("a.img").equals(corpusImage("edfs/populated.img")));
  },
);

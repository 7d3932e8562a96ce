import { readFileSync } from "node:fs";
import { checkImage, openImage, repairImage } from "inodekit";
import { corpusImage, corpusPath, corpusTest, hasCorpus } from "../support/corpus";
import { contentsOf, errorCodes } from "../support/images";
import { quickOneIn } from "../support/long";
import { digest, pattern } from "../support/tools";

const XV6_EDITIONS = { riscv: "xv6", lab: "xv6-lab", x86: "xv6-x86", "x86-2011": "xv6-2011", old: "xv6-old" };

function expectations(directory: string): [string, any][] {
  return hasCorpus(directory)
    ? Object.entries(JSON.parse(readFileSync(corpusPath(`${directory}/expected.json`), "utf8")))
    : [["*", {}]];
}

function assertContent(t, image, md5: Record<string, string>) {
  for (const [path, sum] of Object.entries(md5)) {
    const stats = image.lstatSync(path);
    if (!stats.isSymbolicLink())
      t.is(digest(stats.isFile() ? image.readFileSync(path) : Buffer.alloc(0), "md5"), sum, path);
    // The checksum covers the target as it is stored, which may end with a NUL.
    else
      t.true(
        ["", "\0"].some((end) => digest(Buffer.from(image.readlinkSync(path) + end), "md5") === sum),
        path,
      );
  }
}

function assertHasOnlyAnOrphan(t, bytes: Buffer) {
  t.deepEqual(
    checkImage(bytes).findings.map(({ code, severity }) => [code, severity]),
    [["inode-orphaned", "warning"]],
  );
  const repaired = Buffer.from(bytes);
  t.true(repairImage(repaired, { preen: true }).clean);
  t.deepEqual(checkImage(repaired).findings, []);
}

for (const directory of ["edfs-2021", "xv6", "minix", "ufs", "csc369-vsfs", "fsx600", "fs5600"]) {
  for (const [[file, { edition, verdict, anyOfCodes, md5 = {} }], long] of quickOneIn(10, expectations(directory))) {
    corpusTest(directory)(
      `${long}${directory}/${file} gets the expected verdict, and keeps its files through repair and edits`,
      (t) => {
        const bytes = corpusImage(`${directory}/${file.replace(/\.gz$/, "")}`);
        const { format, clean } = checkImage(bytes);
        if (edition) t.is(format, XV6_EDITIONS[edition]);
        else t.true(format.startsWith(directory));
        t.is(clean, verdict !== "damaged");
        // The corpus says "either" for an image whose kernel was killed while a deleted file was open.
        if (verdict === "either") assertHasOnlyAnOrphan(t, bytes);
        if (anyOfCodes) t.true(errorCodes(bytes).some((code) => anyOfCodes.includes(code)));
        assertContent(t, openImage(bytes), md5);
        if (file.includes("BigZones"))
          return void t.throws(() => openImage(bytes, { writable: true }).mkdirSync("/d"), { message: /zones/ });

        if (!clean) t.true(repairImage(bytes).clean);
        const image = openImage(bytes, { writable: true });
        const fresh = pattern(image.statfsSync().bfree > 20 ? 5000 : 0);
        image.writeFileSync("/fresh", fresh);
        t.true(checkImage(bytes).clean);
        t.true(openImage(bytes).readFileSync("/fresh").equals(fresh));
        assertContent(t, openImage(bytes), md5);
      },
    );
  }
}

corpusTest("xv6/made-riscv-2022-crash.img.gz")("xv6's log is replayed as its kernel replays it", (t) => {
  const [crashed, recovered] = ["crash", "crash-recovered"].map((name) =>
    corpusImage(`xv6/made-riscv-2022-${name}.img`),
  );
  const before = Buffer.from(crashed);
  t.like(checkImage(crashed).findings, [{ code: "journal-pending" }]);
  t.deepEqual(contentsOf(openImage(crashed)), contentsOf(openImage(recovered)));
  t.true(crashed.equals(before));
  repairImage(crashed);
  // The corpus has filler where the log held file data.
  for (const bytes of [crashed, recovered]) bytes.fill(0, 3 * 1024, 32 * 1024);
  t.true(crashed.equals(recovered));
});

import { assertBothClean, extTest, inKernel, kernelTest } from "../support/ext";
import { quickFirst } from "../support/long";
import { Workspace } from "../support/tools";

const SYNCED_FILES = "for n in 1 2 3; do echo data$n > f$n; sync f$n .; done";
const BLOCK = 4096;

/** Runs a script in the kernel's mount, and leaves a.img as a power cut would leave it. */
function crashed(t, options: string, script: string, mountOptions = "rw") {
  const w = new Workspace(t);
  w.ok(`mke2fs -q -t ext4 -b ${BLOCK} ${options} a.img 64M`);
  inKernel(w, `${script}; cp ../a.img ../crashed.img; exec 3<&-`, mountOptions);
  w.ok("mv crashed.img a.img");
  return w;
}

/** Overwrites part of a block of the journal. */
function corruptJournal(w: Workspace, logical: number, offset: number, text: string) {
  const block = Number(w.ok(`debugfs -R 'bmap <8> ${logical}' a.img`));
  w.ok(`printf '${text}' | dd of=a.img bs=1 seek=${block * BLOCK + offset} conv=notrunc`);
}

function blocksOfType(w: Workspace, type: string) {
  const log = w.ok("debugfs -R logdump a.img");
  return [...log.matchAll(new RegExp(`\\(${type} block\\) at block (\\d+)`, "g"))].map((match) => Number(match[1]));
}

const contentsByDebugfs = (w: Workspace) => w.ok('for n in 1 2 3; do debugfs -R "cat f$n" a.img; done');

for (const [name, type, offset, text] of [
  ["one byte of a descriptor", "descriptor", 3000, "X"],
  ["the tags of a descriptor", "descriptor", 12, "XXXXXXXX"],
  ["the header of a descriptor", "descriptor", 0, "XXXX"],
  ["a commit", "commit", 100, "XX"],
] as const) {
  kernelTest(`[long] corruption in ${name} is an error, and what was committed after it is kept`, (t) => {
    const w = crashed(t, "", SYNCED_FILES);
    corruptJournal(w, blocksOfType(w, type)[1], offset, text);
    t.like(w.json("fsck --json a.img"), { clean: false, findings: [{ code: "journal-invalid" }] });
    w.refuses(t, "fssh a.img -c 'mkdir x'", /is corrupt/, "a.img");
    t.is(w.run("fsck -y a.img").status, 1);
    assertBothClean(t, w);
    t.is(contentsByDebugfs(w), "data1\ndata2\ndata3\n");
  });
}

kernelTest("a corrupt copy of a block in the journal is an error, even if a later copy replaces it", (t) => {
  const w = crashed(t, "", SYNCED_FILES);
  corruptJournal(w, blocksOfType(w, "descriptor")[0] + 1, 500, "XXXX");
  t.like(w.json("fsck -y --json a.img"), { clean: true, found: [{ code: "journal-invalid" }] });
  t.is(contentsByDebugfs(w), "data1\ndata2\ndata3\n");
});

kernelTest("the log is replayed even if the journal's superblock has a wrong first sequence number", (t) => {
  const w = crashed(t, "-O ^metadata_csum", SYNCED_FILES);
  corruptJournal(w, 0, 24, "\\x10");
  t.like(w.json("fsck -y --json a.img"), { clean: true, found: [{ code: "journal-invalid" }] });
  t.is(contentsByDebugfs(w), "data1\ndata2\ndata3\n");
});

kernelTest("[long] fast commits are refused by name, and salvage reads up to them", (t) => {
  const w = crashed(
    t,
    "-O fast_commit",
    "echo old > old; sync -f .; for n in 1 2 3; do echo new > new$n; sync new$n; done",
  );
  for (const command of ["fsls a.img", "fsck -y a.img"]) w.refuses(t, command, /fast_commit/, "a.img");
  t.is(w.run("fscp --salvage a.img:/ out").status, 1);
  t.is(w.ok("cat out/old"), "old\n");
});

kernelTest("a torn last commit is the end of the log", (t) => {
  const w = crashed(t, "", SYNCED_FILES);
  corruptJournal(w, blocksOfType(w, "commit").at(-1)!, 100, "XX");
  t.like(w.json("fsck --json a.img"), { clean: true, findings: [{ code: "journal-pending" }] });
  t.is(w.ok("fscp a.img:/f2 -"), "data2\n");
});

kernelTest("[long] the old checksums are verified, and a transaction that fails its checksum is not replayed", (t) => {
  const w = crashed(t, "-O ^metadata_csum", SYNCED_FILES, "journal_checksum");
  t.like(w.json("fsck --json a.img"), { clean: true, findings: [{ code: "journal-pending" }] });
  t.is(w.ok("fscp a.img:/f3 -"), "data3\n");
  corruptJournal(w, blocksOfType(w, "descriptor").at(-1)! + 1, 0, "X".repeat(BLOCK));
  t.like(w.json("fsck -y --json a.img"), { clean: true, found: [{ code: "journal-invalid" }] });
  assertBothClean(t, w);
  t.is(contentsByDebugfs(w), "data1\ndata2\n");
});

kernelTest("[long] a journal is replayed even if its inode is cleared, or the superblock lacks needs_recovery", (t) => {
  for (const damage of ["clri <8>", "feature -needs_recovery"]) {
    const w = crashed(t, "", SYNCED_FILES);
    w.ok(`debugfs -wR '${damage}' a.img; fsck -y a.img || test $? = 1`);
    assertBothClean(t, w);
    t.is(contentsByDebugfs(w), "data1\ndata2\ndata3\n");
  }
});

kernelTest("[long] without a journal, files that were synced before a crash are read, and survive repair", (t) => {
  const w = crashed(t, "-O ^has_journal", SYNCED_FILES);
  t.is(w.ok("fscp --salvage a.img:/f3 -"), "data3\n");
  t.is(w.run("fsck -y a.img").status, 1);
  assertBothClean(t, w);
  t.is(contentsByDebugfs(w), "data1\ndata2\ndata3\n");
});

kernelTest("[long] the orphans of a frozen snapshot are finished by the next write", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 a.img 32M");
  const { freeBlocks } = w.json("dumpfs --json a.img");
  inKernel(
    w,
    "seq 90000 > open; exec 3<open; rm open; fsfreeze -f .; cp ../a.img ../frozen.img; fsfreeze -u .; exec 3<&-",
  );
  w.ok("mv frozen.img a.img");
  t.deepEqual(
    w.json("fsck --json a.img").findings.map(({ code }) => code),
    ["orphan-list"],
  );
  w.ok("fssh a.img -c 'touch x'");
  assertBothClean(t, w);
  t.like(w.json("dumpfs --json a.img"), { freeBlocks });
});

extTest("a truncation that the kernel began is finished, not undone", (t) => {
  const w = new Workspace(t);
  w.ok("mke2fs -q -t ext4 a.img 32M; seq 9000 > f; debugfs -wf - a.img", {
    input: "write f f\nsif f size 10\nssv last_orphan 12",
  });
  t.is(w.run("fsck -y a.img").status, 1);
  assertBothClean(t, w);
  t.is(w.ok("debugfs -R 'cat f' a.img"), "1\n2\n3\n4\n5\n");
});

for (const [[field, offset, value, code], long] of quickFirst([
  ["error number", 32, String.raw`\xff\xff\xff\xfb`, "errors-recorded"],
  ["user count", 64, String.raw`\0\0\0\2`, "journal-invalid"],
] as const)) {
  extTest(`${long}the journal's ${field} is checked and corrected`, (t) => {
    const w = new Workspace(t);
    w.ok(`mke2fs -q -t ext3 -b ${BLOCK} a.img 32M`);
    corruptJournal(w, 0, offset, value);
    t.like(w.json("fsck -y --json a.img"), { found: [{ code }], findings: [] });
    assertBothClean(t, w);
    t.notRegex(w.ok("dumpe2fs -h a.img"), /errno|Journal users/);
  });
}

extTest("[long] a journal that holds a resize is replayed", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mke2fs -q -t ext3 -b 1024 -N 128 -O ^resize_inode -J size=4 a.img 32M; truncate -s 40M a.img; cp a.img new.img",
  );
  w.ok("resize2fs new.img; echo grown > f; debugfs -wR 'write f f' new.img");
  const [old, grown] = [w.read("a.img"), w.read("new.img")];
  const blockOf = (bytes: Buffer, block: number) => bytes.subarray(block * 1024, (block + 1) * 1024);
  const changed = Array.from({ length: 40 * 1024 }, (_, block) => block).filter(
    (block) => !blockOf(old, block).equals(blockOf(grown, block)),
  );
  w.write("blocks", Buffer.concat(changed.map((block) => blockOf(grown, block))));
  // debugfs cannot log a block past the old end, so it logs placeholder numbers, and the test then corrects the tags.
  w.ok("debugfs -wf - a.img", { input: `jo\njw -b ${changed.map((_, index) => 5000 + index).join()} blocks\njc` });
  const bytes = w.read("a.img");
  const descriptor = blockOf(bytes, Number(w.ok("debugfs -R 'bmap <8> 1' a.img")));
  changed.forEach((block, index) =>
    descriptor.writeUInt32BE(block, descriptor.indexOf(Uint8Array.of(0, 0, 0x13, 0x88 + index))),
  );
  w.write("a.img", bytes);
  t.is(w.ok("fscp a.img:/f -; fsck -y a.img >&2; debugfs -R 'cat f' a.img"), "grown\ngrown\n");
  assertBothClean(t, w);
});

import test from "ava";
import { mountTest } from "../support/mounts";
import { Workspace } from "../support/tools";

function sample(t) {
  const w = new Workspace(t);
  w.ok("mkdir in mnt; echo text > in/f; mkfs -t ext2 -d in a.img 1M; mkfifo fifo");
  return w;
}

/** In each command, @ marks an operand that must be a regular file. */
const NEEDS_A_FILE = [
  "fsck @",
  "fsck --undo @ a.img",
  "fsck -y --undo-file @ a.img",
  "fsls @",
  "dumpfs --diff a.img @",
  "fssh @ -c ls",
  "fscp @:/f out",
  "fstruncate -r @ a.img:/f",
  "fsresize @ 2M",
  "mkfs @ 1M",
  "inodekit mke2fs @",
  "inodekit e2fsck -y @",
  "inodekit resize2fs @ 2M",
];

for (const name of ["-", "/dev/stdin", "fifo"]) {
  test(`[long] ${name} is refused as a pipe where a regular file is needed`, (t) => {
    const w = sample(t);
    for (const command of NEEDS_A_FILE) w.refuses(t, `: | ${command.replace("@", name)}`, /\ba pipe\b/, "a.img");
    t.deepEqual(w.names(), ["a.img", "fifo", "in", "mnt"]);
  });
}

test("[long] a pipe is refused by name as an output, a description or the source of a copy", (t) => {
  const w = sample(t);
  const commands = ["fsck --csv fifo a.img", "fscp a.img:/f fifo", "fscp --tar a.img:/ fifo", "fsls <(:)"];
  for (const command of [...commands, "mkfs -t <(:) b.img 1M", "fscp fifo a.img:/f", "fscp -a <(:) a.img:/f"])
    w.refuses(t, command, /is (a|not a regular file, but a) (pipe|fifo)/, "a.img");
});

test("a file called - is reached as ./-", (t) => {
  const w = sample(t);
  t.is(w.ok("mkfs -q -d in ./- 1M; fsls ./-"), "f\n");
  w.refuses(t, "mkfs -F - 1M", /write \.\/-/, "-");
});

test("/dev/stdout is written to, and the file behind it is not replaced", (t) => {
  const w = sample(t);
  w.ok("{ echo first; fscp a.img:/f /dev/stdout; fsck --csv /dev/stdout a.img; echo last; } > log");
  t.regex(w.read("log").toString(), /^first\ntext\n.?image,[^]*\nlast\n$/);
  t.is(w.ok("fscp --tar a.img:/f /dev/stdout | tar -xO"), "text\n");
});

test("[long] a device table and a configuration may come from any pipe", (t) => {
  const w = sample(t);
  w.write("table", "/made d 755 0 0 - - - - -\n");
  for (const command of ["@ - < table", "cat table | @ /dev/stdin", "@ <(cat table)", "cat table > fifo & @ fifo"])
    t.is(w.ok(`${command.replace("@", "mkfs -qF b.img 1M -D")}; fsls b.img`), "made\n", command);
  w.refuses(t, "tar c in | mkfs -d - -D /dev/stdin c.img", /standard input is named twice/);
  w.ok("printf '[defaults]\\nblocksize = 2048\\n' | MKE2FS_CONFIG=- inodekit mke2fs c.img 1M");
  t.is(w.json("dumpfs --json c.img").blockSize, 2048);
});

test("a tar may come from any pipe, and an image may not", (t) => {
  const w = sample(t);
  for (const command of ["@ <(tar cC in .)", "tar czC in . | @ /dev/stdin", "tar cC in . > fifo & @ fifo"])
    t.is(w.ok(`${command.replace("@", "mkfs -qF b.img -d")}; fscp b.img:/f -`), "text\n", command);
  w.refuses(t, "mkfs -d <(cat a.img) c.img", /an image cannot be read from a pipe/);
});

test("[long] a named pipe that nobody writes to is refused, and not waited on forever", async (t) => {
  const w = sample(t);
  const commands = [
    "mkfs -D fifo b.img 1M",
    "env MKE2FS_CONFIG=fifo inodekit mke2fs c.img 1M",
    "mkfs -d fifo d.img",
    "fscp --tar fifo a.img:/",
  ];
  const started = commands.map((command, index) => {
    w.ok(`mkfifo fifo${index}`);
    return w.start(command.replace("fifo", `fifo${index}`)).done;
  });
  for (const { status, stderr } of await Promise.all(started)) {
    t.not(status, 0);
    t.regex(stderr, /fifo\d: is a named pipe that had no writer/);
  }
});

mountTest()("[long] a trace goes to standard output or a pipe, or is refused", (t) => {
  const w = sample(t);
  w.refuses(t, "fsmount --trace - a.img mnt", /add -f/, "a.img");
  w.refuses(t, "fsmount --trace fifo a.img mnt", /had no reader/, "a.img");
  const use = "until mountpoint -q mnt; do sleep 0.05; done; mkdir mnt/d; rmdir mnt/d; fusermount3 -u mnt; wait";
  for (const start of [
    "fsmount -f --trace - a.img mnt &",
    "exec 3<> fifo; fsmount --trace fifo a.img mnt 3<&-; exec 4< fifo 3<&-; cat <&4 &",
  ])
    t.regex(w.ok(`${start} ${use}`), /"operation":"mkdir"/);
  t.deepEqual(w.names(), ["a.img", "fifo", "in", "mnt"]);
});

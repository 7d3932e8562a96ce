import test from "ava";
import { showSkippedUnless } from "../support/conditions";
import {
  assertBothClean,
  DESCRIBE_TREE,
  extTest,
  hasKernel,
  inKernel,
  kernelTest,
  MAKE_EVERYTHING,
} from "../support/ext";
import { quickOn } from "../support/images";
import { quickFirst } from "../support/long";
import { FIXTURE_TREE, pattern, Workspace } from "../support/tools";

for (const [options, long] of quickFirst([
  "ext2 -b 1024",
  "ext3 -b 2048",
  "ext4 -b 1024",
  "ext4 -b 4096",
  "ext4 -O ^has_journal,^metadata_csum,uninit_bg,^64bit",
])) {
  kernelTest(
    `${long}mkfs -t ${options}: the kernel reads every file and writes to the image, and resize2fs grows it`,
    (t) => {
      const w = new Workspace(t);
      const expected = w.ok(`mkdir in; cd in; ${MAKE_EVERYTHING}; ${DESCRIBE_TREE}`);
      w.ok(`mkfs -t ${options} -d in a.img`);
      assertBothClean(t, w);
      t.is(inKernel(w, `${DESCRIBE_TREE}; echo new > many/new; rm many/*-7`), expected);
      w.ok("e2fsck -fy a.img; resize2fs a.img 700M");
      assertBothClean(t, w);
    },
  );
}

extTest(
  "[long] an empty file system is valid at any size, has mke2fs's features, and can be checked from a backup",
  (t) => {
    const w = new Workspace(t);
    for (const options of [
      "ext2 100K",
      "ext4 1M",
      "ext3 2M",
      "ext4 8193K",
      "ext4 8500K",
      "ext4 129M",
      "ext2 3G",
      "ext4 -b 1k 3G",
      "ext4 -N 300000 200M",
      "ext4 100G",
    ]) {
      w.ok(`mkfs -F -t ${options.replace(/\S+$/, "a.img $&")}`);
      assertBothClean(t, w, options);
    }
    const uuid = "01234567-89ab-cdef-0123-456789abcdef";
    const head = w.ok(
      `mkfs -F -t ext4 -L rootfs -U ${uuid} -m 1 -d ${FIXTURE_TREE} a.img 400M; dumpe2fs -h a.img; e2fsck -fy -b 32768 -B 4096 a.img || test $? = 1; fsck a.img`,
    );
    const features =
      "has_journal ext_attr resize_inode dir_index filetype extent 64bit flex_bg sparse_super large_file huge_file dir_nlink extra_isize metadata_csum";
    for (const line of [
      /name: +rootfs/,
      new RegExp(`UUID: +${uuid}`),
      /Reserved block count: +1024\n/,
      new RegExp(`${features}\n`),
    ])
      t.regex(head, line);
    const refusals = {
      "-L 17-bytes-of-label": /maximum is 16/,
      "-U 12": /not a UUID/,
      "-m 60": /0 to 50/,
      "-O bigalloc": /cannot be chosen/,
    };
    for (const [option, message] of Object.entries(refusals)) w.refuses(t, `mkfs -t ext4 ${option} b.img 8M`, message);
    w.refuses(t, "mkfs -t edfs -L x b.img 8M", /has no label/);
  },
);

extTest("[long] an image made to fit never runs out of space, and --extra adds room", (t) => {
  const w = new Workspace(t);
  for (let index = 0; index < 9000; index++)
    w.write(`in/${index % 3}/${String(index).padEnd(index % 255, "n")}`, index % 2 ? "x" : "");
  w.write("in/large", pattern(30 * 2 ** 20));
  for (const options of ["sfsh -b 1k", "ext2 -b 1k", "ext4 -b 1k", "ext4"]) {
    const { blocks, freeBlocks } = w.json(`mkfs -F --json -t ${options} -d in a.img`);
    t.true(freeBlocks < 0.1 * blocks, options);
    if (options.startsWith("ext")) assertBothClean(t, w, options);
  }
  t.true(w.json("mkfs -F --json -t ext4 -d in --extra 50% a.img").freeBlocks * 4096 > 24e6);
  w.ok("mkfs -F -t ext4 -d in/0 --extra 31M a.img; fscp in/large a.img:/");
  w.refuses(t, "mkfs -d in --extra 1M b.img 99M", /leave out the size/);
});

for (const { name, long } of quickOn("ext4")) {
  test(`${long}${name}: with SOURCE_DATE_EPOCH the same content produces the same bytes`, (t) => {
    const w = new Workspace(t);
    const fill = (order: string, zeros: string) =>
      `for n in ${order}; do seq $n > $n; done; ${zeros}; touch -d @1500000000 30`;
    w.ok(
      `mkdir one two; cd one; ${fill("10 20 30", "truncate -s 40000 z")}; cd ../two; ${fill("30 10 20", "head -c 40000 /dev/zero > z")}; touch -ad @5 *`,
    );
    const build = (source: string, image: string) =>
      `SOURCE_DATE_EPOCH=1600000000 mkfs -t ${name} -d ${source} ${image}`;
    w.ok(
      `${build("one", "a.img")}; TZ=Asia/Tokyo ${build("two", "b.img")}; tar -cC two . | ${build("-", "c.img")}; fsck a.img`,
    );
    t.deepEqual([w.hash("b.img"), w.hash("c.img")], [w.hash("a.img"), w.hash("a.img")]);
    const times = w.json("fsls --json a.img").flatMap((entry) => entry.mtime ?? []);
    t.true(times.every((time) => ["2020-09-13T12:26:40Z", "2017-07-14T02:40:00Z"].includes(time)));
  });
}

test("the image being made is never copied into itself, and a file that changes size is an error", (t) => {
  const w = new Workspace(t);
  t.is(w.ok("mkdir in; echo x > in/f; mkfs -qd in in/a.img; mkfs -qFd in in/a.img; fsls in/a.img"), "f\n");
  // The device table is read after the scan and before the copy, so a pipe in its place pauses mkfs between the two.
  for (const change of ["echo more >> in/f", ": > in/f"]) {
    w.refuses(
      t,
      `rm -f table; mkfifo table; (exec 3>table; ${change}) & mkfs -d in --device-table table b.img`,
      /in\/f: changed size/,
    );
  }
  t.deepEqual(w.names(), ["in", "table"]);
});

test("a device table makes nodes and sets owners, after --owner", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mkdir -p in/{bin,etc,home/u}; touch in/bin/su in/home/u/f; ln in/bin/su in/bin/again; echo u:x:1000:1000 > in/etc/passwd",
  );
  const lines = [
    "# name type mode uid gid major minor start inc count",
    "/dev d 755 0 0 - - - - -",
    "/dev/console\tc\t600\t0\t5\t5\t1\t-\t-\t-  # a comment",
    "/dev/hda b 640 0 6 3 1 1 2 3",
    "/run/initctl p 600 root root",
    "/bin/su f 4755 0 0 - - - - -",
    "|xattr cap_net_raw+ep",
    "/bin/absent F 755 0 0",
    "/home/u r -1 u 100 - - - - -",
  ];
  w.write("table", Buffer.from(`\ufeff${lines.join("\r\n")}`, "utf16le"));
  w.ok("mkfs -t ext4 -d in --owner 7:8 --device-table table a.img; fscp --owner 9:10 table a.img:/");
  t.like(Object.fromEntries(w.json("fsls -R --json a.img").map((entry) => [entry.path, entry])), {
    "/dev/console": { type: "character-device", mode: 0o600, gid: 5, major: 5, minor: 1 },
    "/dev/hda1": { type: "block-device", minor: 1 },
    "/dev/hda3": { minor: 5 },
    "/dev/hda4": undefined,
    "/run/initctl": { type: "fifo" },
    "/bin/again": { mode: 0o4755, uid: 0, links: 2 },
    "/home/u/f": { uid: 1000, gid: 100 },
    "/etc/passwd": { uid: 7, gid: 8 },
    "/table": { uid: 9, gid: 10 },
  });
  if (hasKernel) t.regex(inKernel(w, "getfattr -e hex -n security.capability bin/su"), /=0x0100000200200000(00){12}\n/);
  const faults = {
    "/x q 644 0 0": /not a type/,
    "/x c 644 0 0": /major and minor/,
    "/x f 644 0 0": /not a file in the source/,
    "/x d 999 0 0": /not a mode/,
    "/../x d 755 0 0": /its path contains "\.\."/,
    "/x d": /ten fields/,
  };
  for (const [line, message] of Object.entries(faults)) {
    w.write("table", `\n${line}\n`);
    w.refuses(t, "mkfs -t ext4 -d in --device-table table b.img", new RegExp(`table: line 2: .*${message.source}`));
  }
});

extTest(
  "[long] an inode count that is too low is raised, the suggested size is the smallest that works, and a label may be empty",
  (t) => {
    const w = new Workspace(t);
    w.write("one/f", pattern(1_400_000));
    w.ok("mkdir in; touch in/{1..600}");
    t.true(w.json("mkfs --json -t ext4 -N 16 -L '' -d in a.img").size < 2 ** 23);
    assertBothClean(t, w);
    const nearest = (size: string) => /works is (\d+)K/.exec(w.run(`mkfs -t ext4 -d one b.img ${size}`).stderr)![1];
    t.is(nearest(`${Number(nearest("500K")) - 1}K`), nearest("500K"));
  },
);

showSkippedUnless(hasKernel, "the kernel reads a capability that a device table set");

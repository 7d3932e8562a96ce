// Every option of the e2fsck and resize2fs drop-ins, and what all the drop-ins share.
import { readdirSync } from "node:fs";
import { openImage } from "inodekit";
import { testIf } from "../support/conditions";
import { namesInRefusal, optionsInHelp, OURS, THEIRS, uncovered } from "../support/drop-ins";
import { quickOneIn } from "../support/long";
import { pattern, Workspace } from "../support/tools";

const test = testIf("mke2fs", "e2fsck", "resize2fs", "debugfs");
const MIB = 2 ** 20;

interface Row {
  /** A command that changes the file `image` before the test. */
  after?: string;

  line: string;
  /** A command that shows the effect, beyond the exit status and the validity of the image. */
  shows?: string;
}

const LEAK = "debugfs -w -R 'setb 8000' image";
const BLOCKS = "dumpe2fs -h image | grep 'Block count'";

/** The drop-in must produce the same exit status and result as the real program. */
const COMPARED: Record<string, Record<string, Row>> = {
  e2fsck: {
    "-a": { after: LEAK, line: "-fa image" },
    "-p": { after: LEAK, line: "-fp image" },
    "-y": { after: LEAK, line: "-fy image" },
    "-n": { after: LEAK, line: "-fn image" },
    "-f": { after: "debugfs -w -R 'sif /file links_count 2' image", line: "-fy image" },
    "-D": {
      after: "debugfs -w -R 'expand_dir /' image",
      line: "-fyD image",
      shows: "debugfs -R 'stat /' image | grep -o 'Size: [0-9]*'",
    },
    "-b": { after: "dd if=/dev/zero of=image bs=1K seek=1 count=1 conv=notrunc", line: "-y -b 8193 image" },
    "-B": { line: "-y -b 8193 -B 4096 image" },
  },
  resize2fs: {
    "a size in blocks": { line: "image 12000", shows: BLOCKS },
    "a size in sectors": { line: "image 30000s", shows: BLOCKS },
    "no size": { after: "truncate -s 14M image", line: "image", shows: BLOCKS },
    "-P": { line: "-P image", shows: `${BLOCKS}; grep -c '^Estimated minimum size of the filesystem: [0-9]*$' said` },
    "-M": { line: "-M image", shows: "test $(stat -c %s image) -lt 5000000 && echo smaller" },
    "-p": { line: "-p image 6M", shows: `${BLOCKS}; grep 'is now' said` },
  },
};

/** The options and settings that the tests below cover, and those of `tools/options.test.ts`. */
const OTHERS = {
  "-V": 0,
  "-h": 0,
  "--version": 0,
  "--format": 0,
  "--offset": 0,
  "--partition": 0,
  "--lock-timeout": 0,
};
const CHECK_SETTINGS_WITHOUT_EFFECT = {
  "accept_time_fudge = 0": 0,
  "broken_system_clock = 1": 0,
  "buggy_init_scripts = 1": 0,
  "defer_check_on_battery = 1": 0,
  "inode_count_fullmap = 1": 0,
  "readahead_kb = 0": 0,
  "readahead_mem_pct = 1": 0,
  "no_optimize_extents = 1": 0,
  "allow_cancellation = 0": 0,
  "clear_test_fs_flag = 0": 0,
  "report_features = 0": 0,
  "report_time = 0": 0,
};

function workspace(t) {
  const w = new Workspace(t);
  w.write("root/file", "text");
  w.ok("mke2fs -t ext4 -d root base 10M");
  return w;
}

for (const [program, rows] of Object.entries(COMPARED)) {
  for (const [[name, { after = ":", line, shows = ":" }], long] of quickOneIn(4, Object.entries(rows))) {
    test(`${long}${program} with ${name} does what the real one does`, (t) => {
      const w = workspace(t);
      const [theirs, ours] = [THEIRS, OURS].map(
        (bin) =>
          w.run(`cp base image; ${after}; ${bin}/${program} ${line} > said; echo $?
            e2fsck -fn image > /dev/null; echo $?; debugfs -R 'cat /file' image; ${shows}`).stdout,
      );
      t.regex(theirs, /text/);
      t.is(ours, theirs);
    });
  }
}

test("the tables cover everything that e2fsck and resize2fs accept", (t) => {
  const w = workspace(t);
  t.deepEqual(uncovered(optionsInHelp(w, "e2fsck"), COMPARED.e2fsck, OTHERS), ["-v"]);
  t.deepEqual(uncovered(optionsInHelp(w, "resize2fs"), COMPARED.resize2fs, OTHERS), ["-f"]);
  w.write("conf", "[options]\nunknown = 1\n");
  const settings = namesInRefusal(w, `E2FSCK_CONFIG=conf ${OURS}/e2fsck -n base`);
  t.deepEqual(uncovered(settings, CHECK_SETTINGS_WITHOUT_EFFECT), ["report_verbose"]);
});

test("[long] e2fsck follows -v, its configuration and its clock, or refuses", (t) => {
  const w = workspace(t);
  const said = (conf: string, options = "") => {
    w.write("conf", conf);
    return w.ok(`E2FSCK_CONFIG=conf ${OURS}/e2fsck -n ${options} base`);
  };
  const [plain, verbose] = [w.ok(`E2FSCK_CONFIG=missing ${OURS}/e2fsck -n base`), said("", "-v")];
  t.true(verbose.length > plain.length);
  t.is(said("[options]\nreport_verbose = true\n"), verbose);
  t.is(said(`[options]\n${Object.keys(CHECK_SETTINGS_WITHOUT_EFFECT).join("\n")}\n`), plain);
  w.write("conf", "[problems]\n0x040002 = {\nforce_no = true\n}\n");
  w.refuses(t, `E2FSCK_CONFIG=conf ${OURS}/e2fsck -y base`, /problems/, "base");
  w.ok(`debugfs -w -R 'rmdir lost+found' base; E2FSCK_TIME=1000000000 ${OURS}/e2fsck -y base || test $? = 1`);
  t.regex(w.ok("dumpe2fs -h base"), /Last checked:.*2001/);
  t.regex(w.ok("debugfs -R 'stat lost+found' base"), /mtime:.*2001/);
});

test("[long] each drop-in prints a version number and a usage text on the same streams as e2fsprogs", (t) => {
  const w = new Workspace(t);
  for (const name of readdirSync(OURS)) {
    const [theirs, ours] = [THEIRS, OURS].map((bin) => ({
      version: w.run(`${bin}/${name} -V`),
      usage: w.run(`${bin}/${name}`),
    }));
    const program = theirs.version.stderr.split(" ")[0];
    t.like(ours.version, { status: 0, stdout: "" }, name);
    t.regex(ours.version.stderr, new RegExp(`^${program} 1\\.47\\.0 \\(inodekit \\d+\\.\\d+\\.\\d+\\)\n$`));
    t.like(ours.usage, { status: theirs.usage.status, stdout: "" }, name);
    const start = name === "resize2fs" ? ours.version.stderr : "";
    t.true(ours.usage.stderr.startsWith(`${start}Usage: ${name} `), name);
  }
});

test("[long] the options that every tool has work in the drop-ins", (t) => {
  const w = workspace(t);
  const image = openImage(w.path("base"), { writable: true });
  t.teardown(() => image.close());
  for (const line of ["mke2fs base", "e2fsck -y base", "resize2fs base 12M"])
    w.refuses(t, `${OURS}/${line} --lock-timeout 0`, /still holds it after 0 s/);
  w.ok("mkfs -t sfsh other 1M");
  w.ok(`${OURS}/resize2fs --format sfsh other 2M; ${OURS}/e2fsck -n --format sfsh other`);
  t.is(w.read("other").length, 2 * MIB);
});

test("[long] IMAGE?offset=BYTES names a file system within a file, unless a file has that name", (t) => {
  const w = new Workspace(t);
  w.ok(`${OURS}/mke2fs 'a?offset=0x1000' 1M; e2fsck -fn 'a?offset=4096'; ${OURS}/e2fsck -fy 'a?offset=010000'
    ${OURS}/mke2fs 'what?' 1M; ${OURS}/mke2fs 'b?c' 1M; ${OURS}/e2fsck -n 'b?c'; ${OURS}/e2fsck -n 'b?c?offset=0'`);
  t.deepEqual(w.names(), ["a", "b?c", "what?"]);
  for (const program of ["mke2fs", "e2fsck -y", "resize2fs"]) {
    w.refuses(t, `${OURS}/${program} 'a?offset=4096&cache=off'`, /"\?cache=off".*not supported/, "a");
    w.refuses(t, `${OURS}/${program} 'a?offset=1M'`, /1M/, "a");
  }
  w.refuses(t, `${OURS}/e2fsck -y --offset 512 'a?offset=4096'`, /given twice/, "a");
  w.refuses(t, `${OURS}/mke2fs -E offset=512 'a?offset=4096'`, /given twice/, "a");
  t.like(w.run(`cp 'b?c' 'a?offset=7'; ${OURS}/e2fsck -n 'a?offset=7'`), {
    status: 0,
    stderr: "e2fsck: a?offset=7: a file has this whole name, so it is used instead of a\n",
  });
});

test("a rebuild by resize2fs follows E2FSPROGS_FAKE_TIME, and -E discard=1 means discard", (t) => {
  const w = new Workspace(t);
  w.ok(`${OURS}/mke2fs -j -J size=8 -E discard=1 a 30M; E2FSPROGS_FAKE_TIME=1000000000 ${OURS}/resize2fs a 5M`);
  t.is(w.read("a").readUInt32LE(1024 + 0x30), 1_000_000_000);
});

test("[long] resize2fs with an offset keeps the file's length and the data around the file system", (t) => {
  const w = workspace(t);
  const around = pattern(MIB);
  w.write("disk", Buffer.concat([around, w.read("base"), Buffer.alloc(2 * MIB), around]));
  const image = `'disk?offset=${MIB}'`;
  for (const line of [image, `-f ${image}`, `${image} 13M`])
    w.refuses(t, `${OURS}/resize2fs ${line}`, /data that follows/, "disk");
  w.refuses(t, `${OURS}/resize2fs -f ${image} 14M`, /13M/, "disk");
  for (const [size, blocks] of Object.entries({ "12M": /12288/, "6M": /6144/, "-M": /\d{4}\n/ })) {
    w.ok(`${OURS}/resize2fs ${image} ${size}; e2fsck -fn ${image}`);
    t.regex(w.ok(`dumpe2fs -h ${image} | grep 'Block count'`), blocks);
    const disk = w.read("disk");
    t.true(disk.subarray(0, MIB).equals(around) && disk.subarray(13 * MIB).equals(around), size);
  }
  t.regex(w.ok(`${OURS}/resize2fs -f ${image} 13M; e2fsck -fn ${image}`), /is now 13312/);
});

testIf("mke2fs", "sfdisk")("[long] resize2fs with an offset fills a partition, and no more", (t) => {
  const w = new Workspace(t);
  const bytes = pattern(8 * MIB);
  w.write("disk", bytes);
  w.ok(`printf '2048,8192\\n10240,4096\\n' | sfdisk -q disk; mke2fs -F -E offset=${MIB} disk 2M`);
  w.refuses(t, `${OURS}/resize2fs -f 'disk?offset=${MIB}' 5M`, /partition ends/, "disk");
  t.regex(w.ok(`${OURS}/resize2fs --partition 1 disk 3M; ${OURS}/resize2fs --offset 1M disk 3500K`), /3072.*\n.*3500/);
  t.regex(w.ok(`${OURS}/resize2fs 'disk?offset=${MIB}'; ${OURS}/e2fsck -n --partition 1 disk`), /is now 4096/);
  t.true(
    w
      .read("disk")
      .subarray(5 * MIB)
      .equals(bytes.subarray(5 * MIB)),
  );
});

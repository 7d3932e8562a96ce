import { join } from "node:path";
import { assertBothClean, extTest, inKernel, kernelTest } from "../support/ext";
import { quickFirst } from "../support/long";
import { BIN, Workspace } from "../support/tools";

const OUR_E2FSCK = join(BIN, "e2fsprogs", "e2fsck");
const FLAGS = { signed: 1, unsigned: 2 };
const NAMES = 300;

/** An image with neither flag. /d holds names that are not ASCII, and has an index if `sign` says how to hash them. */
function withoutFlags(t, sign?: keyof typeof FLAGS, type = "ext4") {
  const w = new Workspace(t);
  w.ok(`mkdir -p in/d; touch in/d/été-{1..${NAMES}}.pem; mke2fs -q -t ${type} -b 1024 -N 1024 -d in a.img 8M`);
  if (sign) w.ok(`debugfs -wR 'ssv flags ${FLAGS[sign]}' a.img; e2fsck -fyD a.img || test $? = 1`);
  w.ok("debugfs -wR 'ssv flags 0' a.img");
  return w;
}

const signOf = (w: Workspace) => /(\w+)_directory_hash/.exec(w.ok("dumpe2fs -h a.img"))?.[1];

/** Each command adds names to an index of the directory. */
const WRITERS = [
  ["a new directory", "fscp -r in/d a.img:/e", "e"],
  ["e2fsck -D", `${OUR_E2FSCK} -pfD a.img || test $? = 1`, "d"],
  ["a repair", "debugfs -wR 'sif d size 1' a.img; fsck -y a.img || test $? = 1", "d"],
  ["a resize that rebuilds the image", "fsresize --rebuild a.img 6M", "d"],
  ["mkfs", "mkfs -t ext4 -d a.img b.img; mv b.img a.img", "d"],
];

for (const [[name, command, directory], long] of quickFirst(WRITERS)) {
  extTest(`${long}${name} records how it hashes names`, (t) => {
    const w = withoutFlags(t);
    w.ok(command);
    t.regex(w.ok(`debugfs -R 'htree ${directory}' a.img`), /Root node/);
    t.is(signOf(w), "signed");
    assertBothClean(t, w);
  });

  kernelTest(`[long] the kernel finds every name after ${name}`, (t) => {
    const w = withoutFlags(t);
    w.ok(command);
    assertBothClean(t, w);
    t.is(inKernel(w, `stat -c %n ${directory}/été-{1..${NAMES}}.pem | wc -l`), `${NAMES}\n`);
  });
}

for (const [sign, long] of quickFirst(["signed", "unsigned"] as const)) {
  extTest(`${long}${sign} indexes without a flag are read, and are only a warning`, (t) => {
    const w = withoutFlags(t, sign);
    const before = w.hash("a.img");
    w.ok("fssh a.img", { input: Array.from({ length: NAMES }, (_, n) => `stat d/été-${n + 1}.pem\n`).join("") });
    const findings = [{ code: "superblock-invalid", severity: "warning", expected: `${sign}_hash` }];
    t.like(w.json("fsck --json a.img"), { clean: true, findings });
    t.is(w.hash("a.img"), before);
  });

  for (const command of [
    "fssh a.img -c 'mkdir d/plain'",
    "fssh a.img -c 'mkdir d/naïve'",
    "fscp -r in/d a.img:/e",
    "fsck -p a.img || test $? = 1",
    `${OUR_E2FSCK} -pfD a.img || test $? = 1`,
  ]) {
    extTest(`[long] the flag agrees with ${sign} indexes after ${command.replace(OUR_E2FSCK, "e2fsck")}`, (t) => {
      const w = withoutFlags(t, sign, "ext3");
      w.ok(command);
      t.is(signOf(w), sign);
      assertBothClean(t, w);
    });
  }

  kernelTest(`[long] the kernel finds old and new names in ${sign} indexes`, (t) => {
    const w = withoutFlags(t, sign);
    w.ok("fscp -r in/d a.img:/e");
    assertBothClean(t, w);
    t.is(inKernel(w, `stat -c %n {d,e}/été-{1..${NAMES}}.pem | wc -l`), `${2 * NAMES}\n`);
  });
}

extTest(
  "[long] if indexes use different hash signs, the sign of most names is chosen, and a repair rebuilds the other index",
  (t) => {
    const w = withoutFlags(t, "unsigned", "ext2");
    // Without its flag, /d looks like a plain directory while a signed index is made beside it.
    w.ok(`mkdir few; touch few/ü-{1..90}; debugfs -wR 'sif d flags 0' a.img; fscp -r few a.img:/few
    debugfs -wR 'sif d flags 0x1000' a.img; debugfs -wR 'ssv flags 0' a.img`);
    t.like(w.json("fsck --json a.img"), { clean: false, findings: [{ code: "entry-invalid", paths: ["/few"] }] });
    t.is(w.run("fsck -y a.img").status, 1);
    t.is(signOf(w), "unsigned");
    assertBothClean(t, w);
  },
);

// Every option, extended option, feature, setting and variable that the mke2fs drop-in accepts has a row here.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { testIf } from "../support/conditions";
import { namesInRefusal, optionsInHelp, OURS, THEIRS, uncovered } from "../support/drop-ins";
import { longUnless, quickOneIn } from "../support/long";
import { BIN, isRoot, Workspace } from "../support/tools";

const test = testIf("mke2fs", "dumpe2fs", "debugfs");
const UUID = "01234567-89ab-cdef-0123-456789abcdef";
const OWN_LINES = /UUID|time:|created|checked|check after|Seed|Checksum( seed)?:|Free blocks|Overhead|Lifetime/;

interface Row {
  /** Arguments for both the run with the option and the run without it. */
  with?: string;
  /** A command that shows the effect on the file `image`. By default, the superblock shows it. */
  shows?: string;
  /** Runs before each mke2fs. */
  after?: string;
}

const ROOT = "debugfs -R 'stat /' image | grep -E 'Mode|User' | grep -oE '(Mode|User|Group): +[0-9]+'";
const USED_FILE = "head -c 20M /dev/zero | tr '\\0' x > image";
const OLD_DATA = { after: USED_FILE, shows: "od -c -j 15M -N 8 image" };
const AT_OFFSET = { shows: "od -An -tx2 -j $((4096 + 1080)) -N2 image" };

const OPTIONS: Record<string, Row> = {
  "-b 2048": {},
  "-b -2048": {},
  "-d root": { shows: "debugfs -R 'cat /file' image" },
  "-e panic": {},
  "-E stride=4": {},
  "-g 4096": {},
  "-G 4": { with: "-t ext4" },
  "-i 65536": {},
  "-I 512": {},
  "-j": {},
  "-J size=2": {},
  "-K": OLD_DATA,
  "-L name": {},
  "-m 1.5": {},
  "-M /mnt": {},
  "-n": { after: USED_FILE, shows: "od -c -j 1024 -N 16 image | grep -c x || :" },
  "-N 100": {},
  "-O extent": {},
  "-r 0": {},
  "-t ext3": {},
  "-T largefile": {},
  [`-U ${UUID}`]: { shows: `dumpe2fs -h image | grep -c 'Filesystem UUID: *${UUID}' || :` },
};

const EXTENDED: Record<string, Row> = {
  "root_owner=3:4": { shows: ROOT },
  "offset=4096": AT_OFFSET,
  [`hash_seed=${UUID}`]: { shows: `dumpe2fs -h image | grep -c 'Seed: *${UUID}' || :` },
  "lazy_itable_init=0": {
    with: "-t ext4 -K -E lazy_itable_init=1",
    shows: "dumpe2fs image | grep -c ITABLE_ZEROED || :",
  },
  nodiscard: OLD_DATA,
  discard: { ...OLD_DATA, with: "-K" },
  "stride=16": { shows: "dumpe2fs image | grep -oE 'RAID stride.*|(bitmap|table) at [0-9]+'" },
  "stripe_width=8": {},
  "resize=1G": {},
  "num_backup_sb=0": { with: "-O sparse_super2" },
  "num_backup_sb=1": { with: "-O sparse_super2" },
  "encoding=utf8": {},
  "encoding_flags=strict": { with: "-O casefold", shows: "od -An -tx2 -j $((1024 + 0x27c)) -N4 image" },
};

/** Each setting is written into the configuration's section for ext2. */
const SETTINGS: Record<string, Row> = {
  "base_features = filetype": {},
  "blocksize = 2048": {},
  "default_features = extent": {},
  "default_mntopts = acl,journal_data,journal_data_ordered,nodelalloc,discard,^discard": {},
  "discard = no": OLD_DATA,
  "enable_periodic_fsck = on": { with: `-U ${UUID}` },
  "encoding_flags = strict": EXTENDED["encoding_flags=strict"],
  "errors = remount-ro # a comment": {},
  'features = "extent, flex_bg"': {},
  "flex_bg_size = 4": { with: "-O flex_bg" },
  "hash_alg = tea": { with: "-d root" },
  "inode_ratio = 1024": {},
  "inode_size = 512": {},
  "num_backup_sb = 1": { with: "-b 1024 -O sparse_super2" },
  "options = stride=4,stripe_width=8": { with: "-E stride=2" },
  "reserved_ratio = 0.5": {},
};

const VARIABLES: Record<string, Row> = {
  "MKE2FS_CONFIG=/dev/null": {},
  "MKE2FS_DEVICE_SECTSIZE=2048": {},
  "E2FSPROGS_FAKE_TIME=1000000000": { shows: "dumpe2fs -h image | grep -c 'created:.*2001' || :" },
};

/** Each group is changed in one run, since the superblock lists every feature by name. */
const FEATURES = [
  "has_journal,extent,64bit,flex_bg,huge_file,dir_nlink,extra_isize,metadata_csum,metadata_csum_seed,orphan_file",
  "^ext_attr,^resize_inode,^dir_index,^filetype,^sparse_super,^large_file",
  "uninit_bg,meta_bg,^resize_inode,large_dir,inline_data,fast_commit",
  "extent,sparse_super2,stable_inodes,project,encrypt,casefold,verity,ea_inode",
];

/** Options that mke2fs 1.47.0 lacks or shows differently. Each script succeeds only if the option has its effect. */
const SCRIPTS: Record<string, string> = {
  "-F": `echo x > image; ! script -qec "$M image 1M" /dev/null || exit 1; script -qec "$M -F image 1M" /dev/null`,
  "-q": `test -n "$($M image 1M)"; test -z "$($M -q image 1M)"`,
  "-v": `test $($M -v image 1M | wc -l) -gt $($M image 1M | wc -l)`,
  "--format": "$M --format ext3 image 8M; dumpe2fs -h image | grep has_journal",
  "--offset": "$M --offset 4K image 1M; e2fsck -fn 'image?offset=4096'",
  "--partition": `truncate -s 4M image; printf '\\x83\\0\\0\\0\\0\\x08\\0\\0\\0\\x10' | dd of=image bs=1 seek=450 conv=notrunc
    printf '\\x55\\xaa' | dd of=image bs=1 seek=510 conv=notrunc; $M --partition 1 image 1M; e2fsck -fn 'image?offset=1048576'`,
  "root_perms=0750": "$M -E root_perms=0750 image 1M; debugfs -R 'stat /' image | grep 'Mode: *0750'",
  "revision=0": "$M -E revision=0 image 1M; dumpe2fs -h image | grep 'revision #: *0'",
  no_copy_xattrs: `tar cf a.tar --format=pax --pax-option=SCHILY.xattr.user.name:=value -C root file
    count() { $M -q "$@" -d a.tar image 1M; debugfs -R 'ea_list /file' image | grep -c user.name || :; }
    test $(count) = 1; test $(count -E no_copy_xattrs) = 0; test $(count -O ^ext_attr) = 0`,
  "lazy_itable_init in a configuration": `printf '[defaults]\\nlazy_itable_init = false\\n' > conf
    MKE2FS_CONFIG=conf $M -O uninit_bg image 1M; dumpe2fs image | grep ITABLE_ZEROED`,
  warn_y2038_dates: `$M -I 128 image 1M | grep 2038; printf '[defaults]\\nwarn_y2038_dates = 0\\n' > conf
    ! MKE2FS_CONFIG=conf $M -I 128 image 1M | grep 2038`,
  SOURCE_DATE_EPOCH: "SOURCE_DATE_EPOCH=1000000000 $M image 1M; dumpe2fs -h image | grep 'created:.*2001'",
};

/** These can have no effect on an image file, as the manual says. */
const WITHOUT_EFFECT = {
  "lazy_journal_init = true": "the journal is always zeroed",
  "auto_64-bit_support = 1": "2^32 blocks are refused",
  "auto_64bit_support = 1": "2^32 blocks are refused",
  "encoding = utf8": "there is one encoding",
  "creator_os = linux": "it is the default",
  "force_undo = false": "it is the default",
  "make_hugefiles = false": "it is the default",
  "packed_meta_blocks = false": "it is the default",
};

/** The variables and the lines of [defaults] that request unsupported behaviour. */
const REFUSED = {
  "MKE2FS_FIRST_META_BG=1": /MKE2FS_FIRST_META_BG/,
  "E2FSPROGS_UNDO_DIR=.": /undo files/,
  "undo_dir = .": /undo files/,
  "force_undo = true": /force_undo/,
  "creator_os = hurd": /creator_os/,
  "make_hugefiles = yes": /make_hugefiles/,
  "packed_meta_blocks = 1": /packed_meta_blocks/,
  "journal_location = 100": /journal_location/,
  "hash_alg = sha1": /sha1/,
  "default_mntopts = noatime": /noatime/,
  "encoding = latin1": /latin1/,
  "discard = perhaps": /true or false/,
  "num_backup_sb = 3": /0, 1 or 2/,
};

/** Options that every tool has, and the items that have a test of their own. */
const TESTED_ELSEWHERE = {
  "--lock-timeout": "e2fsck-and-resize2fs.test.ts",
  "-h": "this file reads it",
  "--version": "tools/options.test.ts",
  "-V": "e2fsck-and-resize2fs.test.ts",
  E2FSCK_CONFIG: "e2fsck-and-resize2fs.test.ts",
  E2FSCK_TIME: "e2fsck-and-resize2fs.test.ts",
  UNIX_IO_NOZEROOUT: "host/same-file.test.ts",
  INODEKIT_NO_ZERO_RANGE: "host/same-file.test.ts",
  fs_type: "the table of whole configurations",
};

function workspace(t) {
  const w = new Workspace(t);
  w.write("root/file", "text");
  return w;
}

/** Runs a command, and returns the lines that describe its image. `$B` in the command is the programs' directory. */
function outcome(w: Workspace, bin: string, command: string, { shows, after = ":" }: Row = {}) {
  const shown = w.ok(`rm -f image; ${after}; B=${bin}; ${command} > /dev/null
    ${shows ?? "e2fsck -fn image > /dev/null; dumpe2fs -h image"}`);
  return shown.split("\n").filter((text) => shows !== undefined || !OWN_LINES.test(text));
}

let comparisons = 0;

/** The real mke2fs proves that the row detects the option's effect. The drop-in must then produce the same result. */
function compare(title: string, row: Row, commandFor: (isGiven: boolean, w: Workspace) => string) {
  const long = longUnless(comparisons++ % 8 === 0);
  test(`${long}${title} has the effect that it has in mke2fs`, (t) => {
    const w = workspace(t);
    const without = outcome(w, THEIRS, commandFor(false, w), row);
    const command = commandFor(true, w);
    const theirs = outcome(w, THEIRS, command, row);
    t.notDeepEqual(theirs, without);
    t.deepEqual(outcome(w, OURS, command, row), theirs);
  });
}

function line(...parts: (string | false | undefined)[]) {
  return `$B/mke2fs -q ${parts.filter(Boolean).join(" ")} image 20M`;
}

for (const [option, row] of Object.entries(OPTIONS))
  compare(option, row, (isGiven) => line(row.with, isGiven && option));
for (const [option, row] of Object.entries(EXTENDED))
  compare(`-E ${option}`, row, (isGiven) => line(row.with, isGiven && `-E ${option}`));
for (const list of FEATURES) compare(`-O ${list}`, {}, (isGiven) => line(isGiven && `-O ${list}`));
for (const [variable, row] of Object.entries(VARIABLES))
  compare(variable, row, (isGiven) => `${isGiven ? variable : ""} ${line()}`);
for (const [setting, row] of Object.entries(SETTINGS)) {
  compare(`the setting ${setting}`, row, (isGiven, w) => {
    w.write("conf", `[fs_types]\next2 = {\n${isGiven ? setting : ""}\n}\n`);
    return `MKE2FS_CONFIG=conf ${line(row.with)}`;
  });
}

for (const [[name, script], long] of quickOneIn(4, Object.entries(SCRIPTS))) {
  testIf("mke2fs", name !== "-F" || "script")(`${long}${name} has its documented effect`, (t) => {
    const { status, stderr } = workspace(t).run(`set -e; M=${OURS}/mke2fs; ${script}`);
    t.is(status, 0, stderr);
  });
}

const TYPES = `[fs_types]
  ext3 = {
    features = has_journal,extent
  }
  ext4 =
  {
    features = has_journal,extent,flex_bg,metadata_csum,metadata_csum_seed,orphan_file
  }
  news = {
    inode_ratio = 4096
  }
`;

/** The start of a configuration, and a command line. */
const CONFIGURATIONS = [
  ["[defaults]\nfs_type = ext4", ""],
  ["[defaults]", "-j"],
  ["[defaults]", "-t ext4 -O ^has_journal,^metadata_csum"],
  ["[defaults]\ndefault_features = extent\nflex_bg_size = 4", "-O huge_file"],
  ["[defaults]\ninode_size = 512\ninode_size = 256\nfeatures = extent\noptions = stride=4", ""],
  ["a remark\n[options]\nproceed_delay = 1\n[devices]\nimage = {\nfs_type = ext4\nusage_types = news\n}", ""],
  ["[devices]\nother = {\nfs_type = ext4\n}\next2 = {\ninode_size = 512\n}", ""],
  ["[fs_types]\next4 = {\ninode_size = 512\n}", "-t ext4"],
];

for (const [[start, options], long] of quickOneIn(4, CONFIGURATIONS)) {
  test(`${long}${JSON.stringify(start)} with "${options}" is read as mke2fs reads it`, (t) => {
    const w = workspace(t);
    w.write("conf", `${start}\n${TYPES}`);
    const command = `MKE2FS_CONFIG=conf ${line(options)}`;
    t.deepEqual(outcome(w, OURS, command), outcome(w, THEIRS, command));
  });
}

test("the settings that can have no effect change no byte", (t) => {
  const w = workspace(t);
  w.write("conf", `[defaults]\n${Object.keys(WITHOUT_EFFECT).join("\n")}\n`);
  w.ok(`export SOURCE_DATE_EPOCH=1; MKE2FS_CONFIG=/dev/null ${OURS}/mke2fs -j a 8M
    MKE2FS_CONFIG=conf ${OURS}/mke2fs -j -E lazy_journal_init b 8M`);
  t.is(w.hash("b"), w.hash("a"));
});

test("[long] an unsupported setting is refused, and the image is unchanged", (t) => {
  const w = workspace(t);
  w.ok("mke2fs image 1M");
  for (const [item, message] of Object.entries(REFUSED)) {
    w.write("conf", `[defaults]\n${item}\n`);
    const variable = item.includes(" = ") ? "MKE2FS_CONFIG=conf" : item;
    w.refuses(t, `${variable} ${OURS}/mke2fs image`, message, "image");
  }
  w.refuses(t, `${OURS}/mke2fs -O orphan_file image`, /needs a journal/, "image");
  w.refuses(t, `${OURS}/mke2fs -E encoding_flags=strict image`, /casefold/, "image");
  w.refuses(t, `MKE2FS_DEVICE_SECTSIZE=4096 ${OURS}/mke2fs -b 1024 image`, /4096/, "image");
  w.refuses(t, `${OURS}/mkfs.ext4 -O ^metadata_csum,metadata_csum_seed image`, /needs metadata_csum/, "image");
});

test("the tables cover everything that is accepted", (t) => {
  const w = workspace(t);
  const refusal = (words: string) => namesInRefusal(w, `${words} image 1M`);
  const sources = join(BIN, "..", "packages", "e2fsprogs", "src");
  const variables = readdirSync(sources).flatMap((name) =>
    [...readFileSync(join(sources, name), "utf8").matchAll(/"([A-Z\d]+_[A-Z\d_]+)"/g)].map(([, variable]) => variable),
  );
  const features = Object.fromEntries(FEATURES.flatMap((list) => list.split(/,?\^|,/)).map((name) => [name, true]));
  w.write("conf", "[defaults]\nunknown = 1\n");
  const settings = refusal(`MKE2FS_CONFIG=conf ${OURS}/mke2fs`);
  t.deepEqual(uncovered(optionsInHelp(w, "mke2fs"), OPTIONS, SCRIPTS, TESTED_ELSEWHERE), []);
  t.deepEqual(uncovered(refusal(`${OURS}/mke2fs -E unknown`), EXTENDED, SCRIPTS, WITHOUT_EFFECT), []);
  t.deepEqual(uncovered(refusal(`${OURS}/mke2fs -O unknown`), features), []);
  t.deepEqual(uncovered(settings, SETTINGS, SCRIPTS, WITHOUT_EFFECT, REFUSED, TESTED_ELSEWHERE), []);
  t.deepEqual(uncovered(variables, VARIABLES, SCRIPTS, REFUSED, TESTED_ELSEWHERE), []);
  t.regex(w.run(`${OURS}/mke2fs -J unknown image 8M`).stderr, /only size= is/);
});

test("[long] the root takes an archive's owner and mode unless -E names them, but never a directory's", (t) => {
  const w = workspace(t);
  w.ok("chmod 700 root; tar -C root --owner=5 --group=6 --numeric-owner -cf a.tar .; tar -C root -cf b.tar file");
  for (const [options, expected] of [
    ["-d a.tar", "0700 5 6"],
    ["-d - < a.tar", "0700 5 6"],
    ["-d a.tar -E root_owner=1:2", "0700 1 2"],
    ["-d a.tar -E root_perms=0711", "0711 5 6"],
    ["-d b.tar", "0755 0 0"],
    ["-d root", "0755 0 0"],
  ]) {
    const shown = w.ok(`${OURS}/mke2fs -q image 1M ${options}; ${ROOT}`);
    t.is(shown.match(/\d+/g)!.join(" "), expected, options);
  }
});

test("names need not be valid UTF-8", (t) => {
  const w = workspace(t);
  const made = w.ok(`mv root $'in\\xff'; truncate -s 1M $'out\\xff'; ${OURS}/mke2fs -d $'in\\xff' $'out\\xff'`);
  t.regex(made, /1024 blocks/);
});

test("a refusal names the type that was asked for", (t) => {
  const w = workspace(t);
  w.refuses(t, `${OURS}/mkfs.ext4 -b 8192 image 8M`, /ext4 has blocks/);
  w.refuses(t, `${OURS}/mke2fs -j -b 8192 image 8M`, /ext3 has blocks/);
  w.refuses(t, `${OURS}/mke2fs -T ext4 -b 1024 image 8T`, /ext4 with 1024-byte blocks/);
  w.refuses(t, `mkfs -q -t fso image 1M; ${OURS}/fsck.ext3 -n image`, /not ext3/);
});

testIf("unshare", isRoot && spawnSync("unshare", ["-m", "test", "-f", "/etc/mke2fs.conf"]).status === 0)(
  "[long] a configuration of the host that would change the result gets a warning",
  (t) => {
    const w = workspace(t);
    const said = (edit: string, options: string) =>
      w.ok(`sed '${edit}' /etc/mke2fs.conf > conf
        unshare -m sh -c 'mount --bind conf /etc/mke2fs.conf && ${OURS}/mkfs.ext4 -q ${options} image 8M 2>&1'`);
    t.regex(said("s/inode_size = 256/inode_size = 512/", ""), /set MKE2FS_CONFIG=/);
    t.is(said("s/inode_size = 256/inode_size = 512/", "-I 256"), "");
  },
);

// Tests how far a repair trusts structures that match their checksums, and structures that do not.
import { repairImage } from "inodekit";
import { filesByDebugfs } from "../support/debugfs-files";
import { e2fsckComplaints, extTest } from "../support/ext";
import { quickFirst } from "../support/long";
import { labelled } from "../support/sweep";
import { Workspace } from "../support/tools";
import { RawImage } from "./support/raw-image";

function sample(t, commands: string[], options = "") {
  const w = new Workspace(t);
  w.write("text", labelled("text", 5000));
  w.write("secret", labelled("secret", 1024));
  w.write("sparse", labelled("sparse", 20 * 1024));
  w.ok(`mke2fs -q -t ext4 -b 1024 ${options} a.img 4M`);
  const debugfs = (...lines: string[]) => w.ok("debugfs -wf - a.img", { input: lines.join("\n") });
  debugfs(...commands);
  const edit = (change: (bytes: Buffer, image: RawImage) => unknown) => {
    const image = new RawImage(w);
    change(image.bytes, image);
    w.write("a.img", image.bytes);
  };
  const repair = () => {
    const { clean, remedies } = repairImage(w.path("a.img"));
    t.deepEqual([clean, e2fsckComplaints(w.path("a.img"))], [true, []]);
    return { remedies: remedies.join("\n"), files: filesByDebugfs(w.path("a.img")) };
  };
  return { w, debugfs, edit, repair };
}

const WITH_HOLES = ["write sparse a", ...[1, 3, 5, 7, 9, 11].map((block) => `punch a ${block} ${block}`)];

for (const [[options, offset], long] of quickFirst([
  ["", 0x68],
  ["-I 128", 0x68],
  ["-O metadata_csum_seed", 0x270],
] as const)) {
  extTest(
    `${long}mke2fs ${options}: a damaged checksum seed with no backup does not make the inodes count as damaged`,
    (t) => {
      const commands = [...WITH_HOLES, "sif a mode 0104755", "sif a uid 1000", "sif a flags 0x80020", "mkdir d"];
      const { w, edit, repair } = sample(t, commands, options);
      const before = filesByDebugfs(w.path("a.img"));
      edit((bytes) => (bytes.write("zz", 1024 + offset), bytes.write("garbage", 1024 + 0x200)));
      const { files, remedies } = repair();
      t.deepEqual(files, before);
      t.regex(remedies, /mount_opts from "garbage" to none/);
      t.notRegex(w.ok("dumpe2fs -h a.img"), /garbage/);
    },
  );
}

for (const [options, long] of quickFirst(["", "-O ^metadata_csum"])) {
  extTest(
    `${long}mke2fs ${options}: a file that holds a directory's block stays a file when its link count is wrong`,
    (t) => {
      const { w, debugfs, repair } = sample(t, ["mkdir old", "dump old block", "rmdir old"], options);
      w.write("saved", Buffer.concat([w.read("block"), w.read("text")]));
      debugfs("write saved saved", "sif saved links_count 2");
      const saved = repair().files.get("/saved")!;
      t.is(saved.inode, w.read("block").readUInt32LE());
      t.deepEqual(saved.content, w.read("saved"));
    },
  );
}

extTest("a leaked block is not put into a hole of an inode whose checksum is valid", (t) => {
  const { w, edit, repair } = sample(t, ["write text a", "punch a 2 2", "sif a blocks 10", "setb 4000"]);
  edit((bytes) => w.read("secret").copy(bytes, 4000 * 1024));
  const { files } = repair();
  t.deepEqual(files.get("/a")!.content, w.read("text").fill(0, 2048, 3072));
  t.deepEqual(files.get("/lost+found/#block.4000")!.content, w.read("secret"));
});

extTest("a misplaced copy of an attribute block does not give one file the attributes of another", (t) => {
  const commands = ["write text a", "write text b", "ea_set a trusted.right granted", "ea_set b user.note mine"];
  const { w, edit, repair } = sample(t, commands, "-I 128");
  edit((bytes, image) => {
    const [from, to] = ["a", "b"].map((path) => image.inode(path).attributeBlock!);
    bytes.copy(bytes, to, from, from + 1024);
  });
  repair();
  t.regex(w.ok("debugfs -R 'ea_list a' a.img"), /granted/);
  t.notRegex(w.ok("debugfs -R 'ea_list b' a.img"), /granted/);
});

extTest(
  "if an inode fails its checksum, its size does not truncate data, and a device becomes accessible only to its owner",
  (t) => {
    const devices = ["null", "zero"].flatMap((name) => [`mknod ${name} c 1 3`, `sif ${name} mode 020666`]);
    const { w, edit, repair } = sample(t, ["write text a", ...devices]);
    edit((bytes, image) => {
      const [file, device] = ["a", "null"].map((path) => image.inode(path).position);
      bytes.writeUInt16LE(4097, file + 4);
      bytes.writeUInt16LE(0x800, device + 40);
    });
    const { files } = repair();
    t.deepEqual(files.get("/a")!.content, w.read("text"));
    t.deepEqual([files.get("/null")!.mode, files.get("/zero")!.mode], [0o20600, 0o20666]);
  },
);

extTest("an extent block that fails its checksum does not give its file the data of a deleted one", (t) => {
  const { w, edit, repair } = sample(t, WITH_HOLES);
  edit((bytes, image) => {
    const [block] = image.inode("a").extentBlocks;
    w.read("secret").copy(bytes, 4000 * 1024);
    bytes.writeUInt32LE(4000, block + 12 + 12 + 8);
  });
  const { files } = repair();
  t.false(files.get("/a")!.content!.includes("secret"));
  t.true([...files.values()].some(({ content }) => content?.includes(w.read("sparse").subarray(2048, 3072))));
});

extTest("a repair that changes no pointer and no symlink target does not report such a change", (t) => {
  const { edit, repair } = sample(t, [...WITH_HOLES, `symlink link ${"t".repeat(90)}`, "sif link blocks 6"]);
  edit((bytes, image) => bytes.write("zz", image.inode("a").extentBlocks[0] + 900));
  const { remedies } = repair();
  t.notRegex(remedies, /removed|target/);
  t.regex(remedies, /block count of \/link .* from 3 to 1/);
});

extTest("a directory that lost its extent header keeps its owner, mode and attributes", (t) => {
  const owned = ["d", "d/f"].map((path) => `sif ${path} uid 1000`);
  const commands = ["mkdir d", "write text d/f", ...owned, "sif d mode 040700", "ea_set d user.a kept"];
  const { w, edit, repair } = sample(t, commands);
  edit((bytes, image) => bytes.fill(0, image.inode("d").position + 40, image.inode("d").position + 52));
  t.like(repair().files.get("/d"), { mode: 0o40700, uid: 1000 });
  t.regex(w.ok("debugfs -R 'ea_list d' a.img"), /kept/);
});

extTest("a safe default adds no permission, and keeps no flag that nothing confirms", (t) => {
  const commands = ["write text a", "sif a mode 0100400", "mkdir tmp", "sif tmp mode 041777", "mkdir gone"];
  const { edit, repair } = sample(t, commands);
  edit((bytes, image) => {
    const [file, directory, gone] = ["a", "tmp", "gone"].map((path) => image.inode(path).position);
    bytes.writeUInt32LE(0xffffffff, file + 32);
    bytes.write("junk", directory + 8);
    bytes.fill(0, gone, gone + 256);
  });
  const { files, remedies } = repair();
  t.like(files.get("/a"), { mode: 0o100400, flags: 0x80000 });
  t.deepEqual([files.get("/tmp")!.mode, files.get("/gone")!.mode], [0o41777, 0o40700]);
  t.regex(remedies, /flags from 0xffffffff to 0x80000/);
  t.notRegex(remedies, /block count/);
});

extTest("a file's inode that is copied over the bad-block inode marks no block as bad", (t) => {
  const { w, edit, repair } = sample(t, ["write secret a"]);
  edit((bytes, image) => {
    const { position } = image.inode("a");
    bytes.copy(bytes, image.inode("<1>").position, position, position + 256);
  });
  t.deepEqual(repair().files.get("/a")!.content, w.read("secret"));
  t.is(w.ok("dumpe2fs -b a.img"), "");
});

extTest("[long] a new UUID leaves an index valid, however many inodes follow the directory's", (t) => {
  const w = new Workspace(t);
  for (let index = 0; index < 6000; index++) w.write(`in/big/${index}`, "");
  w.ok("mke2fs -q -t ext4 -b 1024 -g 2048 -N 8000 -d in a.img 16M; e2fsck -fyD a.img || test $? = 1");
  w.ok("fssh a.img -c 'uuid 11111111-2222-3333-4444-555555555555'");
  t.deepEqual(e2fsckComplaints(w.path("a.img")), []);
});

for (const [options, long] of quickFirst(["", "-O ^metadata_csum"])) {
  extTest(`${long}mke2fs ${options}: a file or directory with a wrong type keeps its name, mode and owner`, (t) => {
    const owned = ["a", "d", "d/e"].map((path) => `sif ${path} uid 1000`);
    const commands = ["write text a", "sif a mode 0100640", "mkdir d", "mkdir d/e", "mkdir d/f", ...owned];
    const { w, edit, repair } = sample(t, commands, options);
    const before = filesByDebugfs(w.path("a.img"));
    edit((bytes, image) => {
      for (const { position } of ["a", "d"].map((path) => image.inode(path))) {
        bytes[position + 1] = 0xc0 | (bytes[position + 1] & 0x0f);
        // A second wrong byte keeps the checksum from correcting the first.
        bytes[position + 8] ^= 1;
      }
    });
    t.deepEqual(repair().files, before);
  });
}

import test from "ava";
import { testIf } from "../support/conditions";
import { quickFirst } from "../support/long";
import { Workspace } from "../support/tools";

const extTest = testIf("mke2fs");

for (const [options, long] of quickFirst(["", "-O ^metadata_csum,uninit_bg", "-O orphan_file,inline_data"])) {
  extTest(`${long}a new label and UUID leave ext4 ${options} valid, with the same features`, (t) => {
    const w = new Workspace(t);
    w.ok(`mkdir -p in/long; for n in $(seq 200); do echo $n > in/long/file-$n; done
      for n in $(seq 9); do echo x | dd of=in/holey bs=9000 seek=$n; done
      mke2fs -t ext4 ${options} -d in a.img 20M; e2fsck -fyD a.img || true; debugfs -w -R 'rm /long/file-9' a.img; rm in/long/file-9`);
    const features = () => w.ok("dumpe2fs -h a.img | grep 'm features'");
    const [before, uuid] = [features(), "01234567-89ab-cdef-0123-456789abcdef"];
    w.ok(`fssh a.img -c 'setfattr -n user.long -v ${"v".repeat(400)} /holey; label "my disk"; uuid ${uuid}; mkdir /d; rmdir /d'
      e2fsck -fn a.img; fsck --expect in a.img`);
    t.is(w.ok("fssh a.img -c 'label; uuid'"), `my disk\n${uuid}\n`);
    t.regex(w.ok("dumpe2fs -h -o superblock=8193 a.img"), new RegExp(`my disk[^]*${uuid}`));
    t.is(features(), before);
  });
}

test("attributes are set, shown in every view, and removed", (t) => {
  const w = new Workspace(t);
  w.ok(`mkfs -t ext4 a.img 4M; fssh a.img -c 'touch /f; setfattr -n user.bin -v 0x00ff /f
    setfattr -n security.selinux -v "u:object_r:bin_t:s0\\\\000" /f'`);
  const attributes = { "security.selinux": "u:object_r:bin_t:s0", "user.bin": "0x00ff" };
  t.like(w.json("fsls --json a.img:/f")[0], { attributes });
  t.like(w.json("dumpfs --json --inode /f a.img").inode, { attributes });
  for (const command of ["fssh a.img -c 'stat /f'", "dumpfs --inode /f a.img"])
    t.regex(w.ok(command), /selinux.*bin_t:s0\n/);
  t.is(w.ok("fssh a.img -c 'setfattr -x security.selinux /f; getfattr /f'"), "# file: /f\nuser.bin=0sAP8=\n\n");
  w.refuses(t, "mkfs -qF a.img 1M; fssh a.img -c 'label x'", /sfsh has no label/);
});

import { testIf } from "../support/conditions";
import { Workspace } from "../support/tools";

const diskTest = testIf("sfdisk", "e2fsck");
const MIB = 2 ** 20;

/** Each has a partition of 4 MiB at byte 8 MiB, with the number given. */
const TABLES = {
  mbr: { number: 6, script: "label: dos\n1MiB,2MiB,83\n3MiB,12MiB,5\n4MiB,2MiB,83\n8MiB,4MiB,83\n" },
  gpt: { number: 2, script: "label: gpt\n1MiB,2MiB\nstart=8MiB,size=4MiB,name=rootfs\n" },
};

for (const [scheme, { number, script }] of Object.entries(TABLES)) {
  diskTest(`[long] ${scheme}: every tool works within a partition, and touches nothing outside it`, (t) => {
    const w = new Workspace(t);
    w.write("d.img", Buffer.alloc(16 * MIB, 0x5a));
    w.ok("sfdisk -q d.img", { input: script });
    const outside = () => w.read("d.img").fill(0, 8 * MIB, 12 * MIB);
    const before = outside();
    w.refuses(t, "fsls d.img", /partitioned disk; choose with --partition from 1 \(2 MiB, unknown\)/);
    w.refuses(t, `mkfs --partition ${number} d.img`, /use -F/, "d.img");
    w.refuses(t, `mkfs -F --partition ${number} d.img 5M`, /only 4194304 bytes/, "d.img");
    for (const format of ["edfs", "sfsh", "ext4"]) {
      t.like(w.json(`mkfs -F --json -t ${format} --partition ${number} d.img`), { size: 4 * MIB });
      w.ok("seq 9000 | fscp - d.img:/f; fstruncate --offset 8M -s 4 d.img:/f; fssh d.img -c 'mkdir d'; fsck d.img");
      t.is(w.ok(`fscp --partition ${number} d.img:/f -`), "1\n2\n");
      w.refuses(t, "head -c 5M /dev/zero | fscp - d.img:/big", /full|too large/, "d.img");
    }
    t.true(outside().equals(before));
    w.ok(`e2fsck -fn 'd.img?offset=${8 * MIB}'`);

    w.ok("mkfs -F -t fso --partition 1 d.img; mkfs plain.img 1M; fscp --offset 8M d.img:/f plain.img:/");
    t.is(w.run("fsck d.img").status, 8);
    t.regex(
      w.ok("dumpfs d.img"),
      new RegExp(`${scheme.toUpperCase()}[^]*1 +1048576 +2097152 +fso[^]*${number} +8388608 +4194304 +ext4`),
    );
    t.like(w.json("dumpfs --json --partition 1 d.img"), { format: "fso", partitionTable: { scheme } });
    w.refuses(t, "fsls --partition 9 d.img", /has no partition 9/);
    w.refuses(t, "fsls --partition 1 plain.img", /no partition table/);
    w.refuses(t, "fsls --offset 1G d.img", /past its end/);
  });
}

diskTest(
  "a file system that claims more than its partition is not written to, and a GPT is read from its backup",
  (t) => {
    const w = new Workspace(t);
    w.ok("truncate -s 16M d.img; sfdisk -q d.img; mkfs fs.img 6M; dd if=fs.img of=d.img bs=1M seek=8 conv=notrunc", {
      input: TABLES.gpt.script,
    });
    w.refuses(t, "echo x | fscp --offset 8M - d.img:/x", /cut off/, "d.img");
    w.refuses(t, "echo x | fscp - d.img:/x", /cut off/, "d.img");
    w.write("d.img", w.read("d.img").fill(1, 1100, 1200));
    t.regex(
      w.run("echo x | fscp - d.img:/x").stderr,
      /^fscp: .*the backup at sector 32767 is used.*\nfscp: .*cut off.*\n$/,
    );
  },
);

import { readdirSync } from "node:fs";
import { examine } from "#core/check/check";
import { recoverVolume } from "#core/check/recover";
import { identify } from "#core/check/fit";
import { corpusImage, corpusPath, corpusTest } from "../support/corpus";
import { extTest } from "../support/ext";
import { metadataFields, mutate } from "../support/fuzz";
import { quickFirst } from "../support/long";
import { randomFrom } from "../support/power";
import { FIRST_SEED, metadataOf, politely, SWEEP_CASES } from "../support/sweep";
import { digest, Workspace } from "../support/tools";

/** All that a check finds and learns. */
function outcomeOf(bytes: Buffer, sifts: boolean) {
  const examination = politely(() =>
    examine(() => recoverVolume(identify(bytes, { writable: false })), undefined, sifts),
  );
  const { survey, faults } = examination ?? {};
  const learnt: unknown[] = [];
  survey?.forEachIn(survey.usage.inodes, (inode) =>
    learnt.push([
      inode,
      survey.typeOf(inode),
      survey.parentOf(inode),
      survey.storedLinks[inode],
      survey.foundLinks[inode],
    ]),
  );
  return JSON.stringify([faults, learnt, survey?.orphans, survey && digest(survey.usage.blocks.bytes)]);
}

function assertAgree(t, bytes: Buffer, message: string) {
  t.is(outcomeOf(bytes, true), outcomeOf(bytes, false), message);
}

corpusTest("ext", "ext-features")("[long] sifting changes nothing that is found in the corpus", (t) => {
  for (const folder of ["ext", "ext-features"])
    for (const name of readdirSync(corpusPath(folder)).filter((each) => each.endsWith(".gz")))
      assertAgree(t, corpusImage(`${folder}/${name.slice(0, -3)}`), name);
});

// Without checksums, the damage must be seen in the structures themselves.
for (const [options, long] of quickFirst([
  "-t ext4",
  "-t ext4 -O ^metadata_csum",
  "-t ext2 -I 128 -O ^filetype",
  "-t ext3",
])) {
  extTest(
    `${long}mke2fs ${options}: sifting vouches for what is plain, and changes nothing that is found after damage`,
    (t) => {
      const w = new Workspace(t);
      for (let index = 0; index < 40; index++)
        w.write(
          `in/${index < 24 ? "long" : `d${index % 4}`}/${"n".repeat(3 * index)}é${index}`,
          "x".repeat(170 * index),
        );
      w.ok(`ln -s long in/link; ln in/d0/*é24 in/again; mke2fs ${options} -O ^has_journal,^resize_inode -N 64 -d in a.img 600K
      ${options.includes("128") ? "" : 'for path in again long link; do debugfs -w -R "ea_set $path user.a b" a.img; done'}
      e2fsck -fyD a.img || test $? = 1`);
      const sound = w.read("a.img");
      const sifter = recoverVolume(identify(sound, { writable: false })).fs.checking!.fastPath!()!;
      let vouched = 0;
      sifter.scan({ inode: () => vouched++, claim() {} }, () => true);
      t.true(vouched > 40 && sifter.listings(() => {}).size >= 5, `${vouched} inodes`);

      const [fields, metadata] = [metadataFields(sound), metadataOf(sound, 1024)];
      for (let seed = FIRST_SEED; seed < FIRST_SEED + 8 * SWEEP_CASES; seed++) {
        const [bytes, random] = [Buffer.from(sound), randomFrom(seed)];
        if (seed % 3 === 0) mutate(bytes, fields, random);
        else bytes[metadata.randomByte(random)] ^= [1 << random(8), 1 + random(255)][random(2)];
        assertAgree(t, bytes, `seed ${seed}`);
      }
    },
  );
}

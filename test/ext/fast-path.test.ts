import { readdirSync } from "node:fs";
import { examine } from "#core/check/check";
import { recoverVolume } from "#core/check/recover";
import { identify } from "#core/check/fit";
import { corpusImage, corpusPath, corpusTest } from "../support/corpus";
import { extTest } from "../support/ext";
import { metadataFields, mutate } from "../support/fuzz";
import { quickFirst } from "../support/long";
import { randomFrom } from "../support/power";
import { FIRST_SEED, metadataOf, ignoringRefusals, SWEEP_CASES } from "../support/sweep";
import { digest, Workspace } from "../support/tools";

/** Returns the faults and the survey that a check produces, with or without the fast path. */
function outcomeOf(bytes: Buffer, usesFastPath: boolean) {
  const examination = ignoringRefusals(() =>
    examine(() => recoverVolume(identify(bytes, { writable: false })), undefined, usesFastPath),
  );
  const { survey, faults } = examination ?? {};
  const surveyed: unknown[] = [];
  survey?.forEachIn(survey.usage.inodes, (inode) =>
    surveyed.push([
      inode,
      survey.typeOf(inode),
      survey.parentOf(inode),
      survey.storedLinks[inode],
      survey.foundLinks[inode],
    ]),
  );
  return JSON.stringify([faults, surveyed, survey?.orphans, survey && digest(survey.usage.blocks.bytes)]);
}

function assertAgree(t, bytes: Buffer, message: string) {
  t.is(outcomeOf(bytes, true), outcomeOf(bytes, false), message);
}

corpusTest("ext", "ext-features")("[long] the fast path changes no finding in the corpus", (t) => {
  for (const directory of ["ext", "ext-features"])
    for (const name of readdirSync(corpusPath(directory)).filter((each) => each.endsWith(".gz")))
      assertAgree(t, corpusImage(`${directory}/${name.slice(0, -3)}`), name);
});

// Without checksums, the damage must be seen in the structures themselves.
for (const [options, long] of quickFirst([
  "-t ext4",
  "-t ext4 -O ^metadata_csum",
  "-t ext2 -I 128 -O ^filetype",
  "-t ext3",
])) {
  extTest(
    `${long}mke2fs ${options}: the fast path accepts ordinary inodes, and changes no finding after damage`,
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
      const valid = w.read("a.img");
      const fastPath = recoverVolume(identify(valid, { writable: false })).fs.checking!.fastPath!()!;
      let accepted = 0;
      fastPath.scan({ inode: () => accepted++, claim() {} }, () => true);
      t.true(accepted > 40 && fastPath.listings(() => {}).size >= 5, `${accepted} inodes`);

      const [fields, metadata] = [metadataFields(valid), metadataOf(valid, 1024)];
      for (let seed = FIRST_SEED; seed < FIRST_SEED + 8 * SWEEP_CASES; seed++) {
        const [bytes, random] = [Buffer.from(valid), randomFrom(seed)];
        if (seed % 3 === 0) mutate(bytes, fields, random);
        else bytes[metadata.randomByte(random)] ^= [1 << random(8), 1 + random(255)][random(2)];
        assertAgree(t, bytes, `seed ${seed}`);
      }
    },
  );
}

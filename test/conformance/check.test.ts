import { crc32 } from "node:zlib";
import test from "ava";
import { checkImage } from "inodekit";
import { SFSH_DAMAGE, sfshSample } from "../support/damage";
import { assertClean, errorCodes } from "../support/images";

test("sfsh: the bytes are where the format's description puts them", (t) => {
  const { bytes, inode, image } = sfshSample();
  t.is(bytes.toString("latin1", 0, 4), "HSFS");
  t.is(bytes.readUInt32LE(16), image.statfsSync().bfree);
  t.is(bytes.readUInt32LE(140), crc32(bytes.subarray(0, 140)));
  const slot = bytes.subarray(inode("/a/small"), inode("/a/small") + 256);
  t.is(slot.toString("latin1", 0, 4), "DONI");
  t.is(slot.readUInt16LE(4), 0o100644);
  t.is(slot.readBigUInt64LE(16), 5n);
  t.is(slot.readUInt32LE(252), crc32(slot.subarray(0, 252)));
  t.is(bytes.toString("latin1", slot.readUInt32LE(52) * 1024, slot.readUInt32LE(52) * 1024 + 5), "small");
});

test("sfsh: an image without the checksum bit is read and written without checksums", (t) => {
  const { bytes, inode, open } = sfshSample({ checksums: false });
  const image = open();
  image.writeFileSync("/plain", "x");
  t.is(bytes.readUInt32LE(140), 0);
  t.is(bytes.readUInt32LE(inode("/plain") + 252), 0);
  assertClean(t, image);
});

for (const { name, codes, checksums, apply } of SFSH_DAMAGE) {
  test(`sfsh damage produces exactly the expected codes: ${name}`, (t) => {
    const sample = sfshSample({ checksums });
    apply(sample);
    t.deepEqual(errorCodes(sample.bytes), codes);
    t.true(checkImage(sample.bytes).findings.length <= 3);
  });
}

test("a finding names every path involved", (t) => {
  const sample = sfshSample({ checksums: false });
  SFSH_DAMAGE.find(({ name }) => name === "two files share a block")!.apply(sample);
  const [finding] = checkImage(sample.bytes).findings;
  t.regex(finding.message, /^block \d+ belongs to both \/a\/small \(inode 5\) and \/other \(inode 7\)$/);
  t.deepEqual(finding.paths, ["/a/small", "/other"]);
});

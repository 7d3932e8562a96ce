import { MessageChannel, Worker } from "node:worker_threads";
import { gzipSync } from "node:zlib";
import { Channel } from "#core/parallel/channel";
import test from "ava";
import { testIf } from "../support/conditions";
import { built, tarOf } from "../support/containers";
import { quickFirst } from "../support/long";
import { pattern, Workspace } from "../support/tools";

/** Longer than one piece of input, even when it is compressed. */
const CONTENTS = pattern(1_200_000);
const ARCHIVE = tarOf({ path: "f", type: "file", data: CONTENTS.toString("latin1") });

function workspace(t) {
  const w = new Workspace(t);
  w.write("a.tar", ARCHIVE);
  w.ok("head -c 1000 a.tar > start; tail -c +1001 a.tar > rest; head -c 40000 /dev/zero > zeros");
  return w;
}

/** Builds an image from a script's output, and returns whether the file's content is intact. */
function isRead(w: Workspace, script: string) {
  w.ok(`(${script}) > packed`);
  return built(w.path("packed")).image.readFileSync("f").equals(CONTENTS);
}

const SKIPPABLE = String.raw`printf '\x5e\x2a\x4d\x18\x04\0\0\0\x28\xb5\x2f\xfd'`;
const OWN_FORMS = {
  gzip: [],
  xz: ["xz -0 -C none < start; xz -0 -C crc32 -T2 --block-size=100k < rest", "xz -9 < start; xz -0 < rest"],
  zstd: [
    `${SKIPPABLE}; zstd -c start; ${SKIPPABLE}; zstd -c --no-check rest; ${SKIPPABLE}`,
    "zstd --long=31 < start; zstd --long=28 < rest",
  ],
};

for (const [[codec, forms], long] of quickFirst(Object.entries(OWN_FORMS))) {
  testIf(codec)(`${long}${codec} is read with empty streams, padding and its other valid forms`, (t) => {
    const w = workspace(t);
    const pack = `${codec} -1`;
    const padded = `${pack} < /dev/null; ${pack} < start; head -c 8 zeros; ${pack} < /dev/null; cat zeros; ${pack} < rest; cat zeros`;
    for (const script of [padded, ...forms]) t.true(isRead(w, script), script);
    t.throws(() => isRead(w, `${pack} < a.tar; echo and some other text`), { message: /cut off or damaged/ });
  });
}

test("a gzip member may start anywhere around the end of a piece of input", (t) => {
  const w = new Workspace(t);
  const [first, second] = [gzipSync(ARCHIVE.subarray(0, 1000)), gzipSync(ARCHIVE.subarray(1000))];
  for (let shift = -4; shift <= 1; shift++) {
    w.write("packed", Buffer.concat([first, Buffer.alloc(2 ** 20 + shift - first.length), second]));
    t.true(built(w.path("packed")).image.readFileSync("f").equals(CONTENTS), `shift ${shift}`);
  }
});

testIf("xz", "zstd")("[long] a feature that a decoder lacks is named, and is not reported as damage", (t) => {
  const w = workspace(t);
  const features = {
    "xz -0 -C sha256 < a.tar": /a check other than a CRC/,
    "xz --x86 --lzma2=preset=0 < a.tar": /a filter other than LZMA2/,
    "xz --lzma2=preset=0,dict=96M < start": /a dictionary of over 64 MiB/,
    "(cat a.tar; head -c 130M /dev/zero) | zstd -1 --long=28": /a window of over 128 MiB/,
    [String.raw`printf '\x28\xb5\x2f\xfd\x21\x07\0\x01\0\0'`]: /a separate dictionary/,
  };
  for (const [script, message] of Object.entries(features))
    t.throws(() => isRead(w, script), { code: "ENOTSUP", message });
});

testIf("xz", "zstd")("[long] a decoder that cannot run says so, and does not blame the data", (t) => {
  const w = workspace(t);
  w.ok("xz -9 < start > a.xz; zstd --long=27 < a.tar > a.zst; gzip -1 < a.tar > a.gz");
  const mkfs = '"$(command -v mkfs)" -t ext4 a.img -d';
  for (const source of ["a.xz", "a.zst"]) {
    w.refuses(t, `node --no-expose-wasm ${mkfs} ${source}`, /decoder could not run \(WebAssembly is turned off/);
    w.refuses(
      t,
      `node --wasm-max-mem-pages=600 ${mkfs} ${source}`,
      /decoder could not run \(there is not enough memory/,
    );
    w.refuses(t, `ulimit -v 1200000; ${mkfs} ${source}`, /needs a second thread, which could not be started/);
  }
  for (const source of ["a.gz", "a.zst"])
    w.refuses(
      t,
      `ulimit -f 500; ${mkfs} ${source}`,
      /a temporary file in .*: the host does not allow a file this large/,
    );
});

test("a late notification is not mistaken for a message, which would look like the end of the input", async (t) => {
  const { port1, port2 } = new MessageChannel();
  const counts = new Int32Array(new SharedArrayBuffer(8));
  // The first notification that finds the receiver waiting has no message.
  const sender = `const { port, counts } = require("node:worker_threads").workerData;
    while (Atomics.notify(counts, 1) === 0);
    Atomics.wait(counts, 0, 0, 100);
    port.postMessage("real");
    Atomics.add(counts, 1, 1);
    Atomics.notify(counts, 1);`;
  const worker = new Worker(sender, { eval: true, workerData: { port: port2, counts }, transferList: [port2] });
  t.is(new Channel(port1, counts, 0).receive(), "real");
  await worker.terminate();
});

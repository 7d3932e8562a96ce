import { rmSync } from "node:fs";
import { gzipSync } from "node:zlib";
import test from "ava";
import { testIf } from "../support/conditions";
import { Layout, listing, OCI, tagged, tarOf } from "../support/containers";
import { pattern, Workspace } from "../support/tools";

const layoutFor = (t, algorithm?: string) => new Layout(new Workspace(t), "c", algorithm);

/** An image whose only file is called `name`. */
const imageOf = (c: Layout, name: string, config = {}) => c.image([tarOf(name)], {}, config);

/** Like `imageOf`, but the descriptor also states the platform. */
function imageFor(c: Layout, text: string, name = text.replaceAll("/", "-")) {
  const [os, architecture, variant] = text.split("/");
  const platform = { os, architecture, variant };
  return { ...imageOf(c, name, platform), platform };
}

/** Returns the files of a source followed by any warnings, or the reason why the source is refused. */
function outcome(source: string, platform?: string) {
  const warnings: string[] = [];
  try {
    return [listing(source, { platform, onWarning: (message) => warnings.push(message) }).join(", "), ...warnings].join(
      "; ",
    );
  } catch (error) {
    if ((error as Error).name !== "InodekitError") throw error;
    return `refused: ${(error as Error).message}`;
  }
}

const HOST = `linux/${process.arch}`;

test("entries that are not images are skipped, and named if there is nothing else", (t) => {
  const c = layoutFor(t);
  const empty = c.blob("application/vnd.oci.empty.v1+json", {});
  const posing = (type: string, architecture: string) => c.image([], { layers: [c.blob(type, {})] }, { architecture });
  const artifacts = {
    "application/xml": c.blob("application/xml", Buffer.from("<about/>")),
    "application/x-new": { mediaType: "application/x-new", digest: "blake3:abc", size: 1 },
    "application/x-sbom": c.image([tarOf("sbom")], { artifactType: "application/x-sbom", config: empty }),
    "helm.config": c.image([tarOf("chart")], { config: c.blob("application/vnd.cncf.helm.config.v1+json", {}) }),
    "in-toto": posing("application/vnd.in-toto+json", "unknown"),
    cosign: posing("application/vnd.dev.cosign.simplesigning.v1+json", ""),
    attestation: imageFor(c, "unknown/unknown"),
  };
  const real = imageFor(c, "linux/s390x", "real");
  for (const [type, artifact] of Object.entries(artifacts)) {
    t.is(outcome(c.publish(artifact, tagged(real, "v1"))), "real", type);
    t.is(outcome(c.publish(c.index({ platform: real.platform, ...artifact }, c.index(real))), "s390x"), "real", type);
    t.regex(outcome(c.publish(artifact)), RegExp(`holds no image, only artifacts of the type .*${type}`));
  }
});

test("a tag must name one image, and every choice that a refusal offers works", (t) => {
  const c = layoutFor(t);
  const [one, two] = [imageOf(c, "one"), imageOf(c, "two")];
  const ambiguous = [
    [tagged(one, "latest", "docker.io/library/one:latest"), tagged(two, "latest", "docker.io/library/two:latest")],
    [tagged(one, "v1"), tagged(two, "v1")],
    [tagged(one, "v1"), two],
    [one, two],
  ];
  for (const entries of ambiguous) {
    const source = c.publish(...entries);
    const choices = /several images.*; add one of (\S+) or (\S+) to/.exec(outcome(source, "amd64"))?.slice(1);
    t.deepEqual(
      choices?.map((choice) => outcome(source + choice)),
      ["one", "two"],
    );
  }
  const source = c.publish(
    tagged(imageFor(c, "linux/s390x", "other"), "latest", "docker.io/library/other:latest"),
    ambiguous[0][1],
  );
  for (const tag of ["", ":latest"]) t.regex(outcome(source + tag), /several images.*other:latest or .*two:latest/);
  for (const tag of ["two", "two:latest", two.digest, `@${two.digest}`]) t.is(outcome(`${source}:${tag}`), "two");
  t.is(outcome(source, "s390x"), "other");
  t.is(outcome(c.publish(tagged(one, "v1"), tagged(one, "latest"))), "one");
});

test("platforms match by their variants, defaults and other names", (t) => {
  const c = layoutFor(t);
  const platforms = ["amd64/v3", "amd64/v1", "arm/v6", "arm/v7", "arm64/v8", "386", "riscv64/a", "riscv64/b"];
  const source = c.publish(
    c.index(c.index(...platforms.map((each) => imageFor(c, `linux/${each}`))), imageFor(c, "windows/amd64")),
  );
  const chosen = {
    x86_64: "amd64-v1",
    "linux/amd64/v3": "amd64-v3",
    arm: "arm-v7",
    "linux/arm/6": "arm-v6",
    aarch64: "arm64-v8",
    i386: "386",
  };
  for (const [platform, name] of Object.entries(chosen)) t.is(outcome(source, platform), `linux-${name}`);
  t.regex(outcome(source, "windows/amd64"), /^windows-amd64; .*image for Windows/);
  t.regex(outcome(source, "linux/arm/v5"), /has no image for linux\/arm\/v5; give --platform linux\/amd64\/v3, /);
  t.regex(outcome(source, "riscv64"), /has several images for linux\/riscv64; give --platform/);
  for (const platform of ["linux/arm/v7/x", "linux/", ""]) t.regex(outcome(source, platform), /is not a platform/);
  const mislabelled = { ...imageOf(c, "f"), platform: { os: "linux", architecture: "arm64" } };
  t.regex(
    outcome(c.publish(mislabelled)),
    /^f; .*lists the image for linux\/arm64, but the image itself says linux\/amd64/,
  );
});

test("if an index has several images for one platform, the first is used, with a warning if they differ", (t) => {
  const c = layoutFor(t);
  const tar = tarOf("first");
  const [plain, second] = [c.image([tar]), imageOf(c, "second")];
  const compressed = c.image([tar], { layers: [c.blob(`${OCI}layer.v1.tar+gzip`, gzipSync(tar))] });
  t.is(outcome(c.publish(c.index(plain, compressed)), "amd64"), "first");
  const source = c.publish(c.index(c.index(plain), second));
  t.regex(outcome(source, "amd64"), /^first; .*several images for linux\/amd64, and the first is used/);
  t.is(outcome(`${source}:${second.digest.slice(0, 19)}`), "second");
});

test("an index may list images that were not saved, but a damaged image is never skipped", (t) => {
  const c = layoutFor(t);
  const [host, saved] = [imageFor(c, HOST), imageFor(c, "linux/mips", "saved")];
  const source = c.publish(c.index(host, saved));
  c.w.write(c.pathOf(host), "{}");
  t.regex(outcome(source), /does not match its digest/);
  t.is(outcome(source, "mips"), "saved");
  rmSync(c.w.path(c.pathOf(host)));
  t.regex(outcome(source), /^saved; .*was saved without its image for linux/);
  t.regex(outcome(source, HOST), /refused: .*was saved without its image for .*; give --platform linux\/mips$/);
  const malformed = c.blob(`${OCI}index.v1+json`, { manifests: [{ digest: 5 }] });
  t.regex(outcome(c.publish(c.index(malformed, saved))), /wrong or missing manifests\.0\.digest/);
});

test("sizes, digests and embedded data are verified", (t) => {
  const c = layoutFor(t, "sha512");
  const tar = tarOf("f");
  const embedded = (descriptor) => {
    const data = c.w.read(c.pathOf(descriptor)).toString("base64");
    rmSync(c.w.path(c.pathOf(descriptor)));
    return { ...descriptor, data };
  };
  const changes: [(descriptor) => object, RegExp][] = [
    [(descriptor) => descriptor, /^f$/],
    [embedded, /^f$/],
    [(descriptor) => ({ ...embedded(descriptor), data: "e30=" }), /does not match its digest, sha512:/],
    [(descriptor) => ({ ...descriptor, size: descriptor.size + 1 }), /but its descriptor gives the size/],
    [(descriptor) => ({ ...descriptor, digest: `blake3:${"a".repeat(64)}` }), /uses blake3 digests/],
    [(descriptor) => ({ ...descriptor, digest: "sha256:../../index.json" }), /is not a digest/],
  ];
  for (const [change, expected] of changes) {
    for (const changed of ["layer", "config", "manifest", "index"]) {
      const at = (name: string, descriptor) => (name === changed ? change(descriptor) : descriptor);
      const layers = [at("layer", c.blob(`${OCI}layer.v1.tar+gzip`, gzipSync(tar)))];
      const manifest = c.blob(`${OCI}manifest.v1+json`, { config: at("config", c.config([tar])), layers });
      t.regex(outcome(c.publish(at("index", c.index(at("manifest", manifest))))), expected, changed);
    }
  }
});

test("each kind of layer is read, or refused by name", (t) => {
  const c = layoutFor(t);
  const tar = tarOf("f: text");
  const withLayer = (layer, unpacked = tar) => outcome(c.publish(c.image([unpacked], { layers: [layer] })));
  const foreign = { ...c.blob(`${OCI}layer.nondistributable.v1.tar`, tar), urls: ["https://example.com/layer"] };
  t.is(withLayer(foreign), "f: text");
  rmSync(c.w.path(c.pathOf(foreign)));
  t.regex(withLayer(foreign), /is a foreign layer.*from https:\/\/example.com\/layer/);
  t.is(withLayer(c.blob("application/vnd.docker.image.rootfs.diff.tar.gzip", tar)), "f: text");
  t.is(withLayer(c.blob(`${OCI}layer.v1.tar`, gzipSync(tar))), "f: text");
  t.regex(withLayer(c.blob(`${OCI}layer.v1.tar+gzip+encrypted`, pattern(900))), /layer 1: is encrypted/);
  t.regex(withLayer(c.blob("application/vnd.erofs", pattern(900))), /has the media type application\/vnd.erofs/);
  t.regex(withLayer(c.blob(`${OCI}layer.v1.tar`, Buffer.from("BZh91AY&SY"))), /holds bzip2 data/);
  for (const other of [tarOf("g"), gzipSync(tarOf("g"))])
    t.regex(withLayer(c.blob(`${OCI}layer.v1.tar`, other)), /does not match its digest/);
  // Old versions of umoci end a layer with the last byte of its last file.
  t.is(outcome(c.publish(c.image([Buffer.alloc(0), tarOf(), tar.subarray(0, 516)]))), "f: text");
  t.regex(outcome(c.publish(c.image([tar.subarray(0, 515)]))), /cut off/);
});

test("versions and types that we do not know are refused by name", (t) => {
  const c = layoutFor(t);
  t.regex(outcome(c.publish(c.image([], { schemaVersion: 1 }))), /has schema version 1/);
  t.regex(outcome(c.publish(c.image([], { manifests: [] }))), /both an index and a manifest/);
  t.regex(outcome(c.publish(imageOf(c, "f", { rootfs: { type: "other" } }))), /has the type other/);
  const source = c.publish(imageOf(c, "f"));
  c.w.write("c/oci-layout", '{"imageLayoutVersion":"2.0.0"}');
  t.regex(outcome(source), /layout of version 2\.0\.0/);
  c.w.write("old/repositories", "{}");
  t.regex(outcome(`oci:${c.w.path("old")}`), /before version 1\.10/);
});

test("docker save's own list is used where its OCI layout is incomplete", (t) => {
  const c = layoutFor(t);
  const tars = [tarOf("f: lower"), tarOf("f: upper")];
  const layers = tars.map((tar) => c.blob(`${OCI}layer.v1.tar`, tar));
  const nameOf = (descriptor) => c.pathOf(descriptor).slice(2);
  const entry = (count: number, RepoTags) => ({
    Config: nameOf(c.config(tars.slice(0, count))),
    RepoTags,
    Layers: layers.slice(0, count).map(nameOf),
  });
  const faulty = [null, layers.toReversed(), [{ ...layers[0], digest: `sha256:${"0".repeat(64)}` }, layers[1]]];
  for (const listed of faulty) t.regex(outcome(c.publish(c.image(tars, { layers: listed }))), /^refused/);
  c.w.write("c/manifest.json", JSON.stringify([entry(2, ["app:2"])]));
  for (const listed of faulty) t.is(outcome(c.publish(c.image(tars, { layers: listed }))), "f: upper");
  const source = c.publish();
  c.w.write("c/index.json", '{"schemaVersion":2,"manifests":null}');
  t.is(outcome(`${source}:docker.io/library/app:2`), "f: upper");
  c.w.write("c/manifest.json", JSON.stringify([entry(1, null), entry(2, null)]));
  t.regex(outcome(c.publish(c.image(tars))), /several images.*:sha256:\w+ or :sha256:/);
});

test("a layer may be a sparse member of the archive that holds the image", (t) => {
  const c = layoutFor(t);
  c.publish(c.image([Buffer.concat([tarOf("f: text"), Buffer.alloc(1 << 20)])]));
  c.w.ok("cp -r --sparse=always c sparse; tar -S -cf c.tar -C sparse .");
  t.is(outcome(`oci:${c.w.path("c.tar")}`), "f: text");
});

testIf("skopeo")("[long] everything that skopeo writes is read", (t) => {
  const c = layoutFor(t);
  const repeated = tarOf("d/", "d/again: 2");
  const platform = { os: "linux", architecture: "amd64" };
  const image = {
    ...c.image([tarOf("gone", "d/kept: 1"), repeated, tarOf(".wh.gone", "d/.wh.again"), repeated]),
    platform,
  };
  c.publish(tagged(image, "one"), tagged(c.index(imageFor(c, "linux/arm64"), image), "all"));
  const copies = {
    "oci:c:one docker-archive:docker.tar:app:v1": "docker.tar:app:v1",
    "oci:c:one oci-archive:oci.tar": "oci.tar",
    "--dest-compress-format zstd oci:c:one oci:zstd:v1": "zstd",
    "--dest-compress-format zstd:chunked oci:c:one oci:chunked:v1": "chunked",
    "--dest-compress --format v2s2 docker-archive:docker.tar dir:plain": "plain",
    "--all oci:c:all dir:all": "all",
  };
  for (const [operands, source] of Object.entries(copies)) {
    c.w.ok(`skopeo --insecure-policy copy -q ${operands}`);
    t.is(outcome(`oci:${c.w.path(source)}`, "amd64"), "d/, d/again: 2, d/kept: 1", operands);
  }
});

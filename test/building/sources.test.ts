import { gzipSync } from "node:zlib";
import test from "ava";
import { copyFiles, createImage } from "inodekit";
import { testIf } from "../support/conditions";
import { digest, FIXTURE_TREE, pattern, snapshot, Workspace } from "../support/tools";

const pathsIn = (w: Workspace, image: string) =>
  w
    .json(`fsls -R --json ${image}`)
    .map(({ path }) => path)
    .join(" ");

test("later sources override earlier ones, and merge through a symlink to a directory", (t) => {
  const w = new Workspace(t);
  for (const name of [
    "a/usr/lib/one",
    "a/same",
    "a/was-dir/x",
    "a/was-file",
    "b/lib/two",
    "b/same",
    "b/was-dir",
    "c/was-file/y",
    "c/usr/three",
  ])
    w.write(name, name);
  w.ok("ln -s usr/lib a/lib; chmod 700 a/usr; tar cf c.tar -C c was-file usr/three; mkfs -d a -d b -d c.tar x.img");
  t.is(
    pathsIn(w, "x.img"),
    "/lib /same /usr /usr/lib /usr/lib/one /usr/lib/two /usr/three /was-dir /was-file /was-file/y",
  );
  t.is(w.ok("fscp x.img:/same -"), "b/same");
  t.is(w.json("fsls -d --json x.img:/usr")[0].mode, 0o700);
});

test("[long] --exclude means the same for a directory, a tar and an image, in mkfs and fscp", (t) => {
  const w = new Workspace(t);
  for (const name of ["a.o", "cache", "d/.b.o", "d/cache/x", "d/top", "d/var/log/x", "d/y/z/deep", "top"])
    w.write(`in/${name}`, name);
  w.ok("ln in/a.o in/linked; tar cf in.tar --sort=name -C in .; mkfs -d in in.img");
  const options = "--exclude '*.o' --exclude cache/ --exclude /top --exclude 'var/log' --exclude 'd/**/deep'";
  const commands = [
    ...["in", "in.tar", "in.img"].map((source) => `mkfs -F ${options} -d ${source} x.img`),
    ...["-r in/.", "--tar in.tar", "-r in.img:/"].map(
      (source) => `mkfs -F x.img 1M; fscp ${options} ${source} x.img:/`,
    ),
  ];
  for (const command of commands) {
    w.ok(command);
    t.is(pathsIn(w, "x.img"), "/cache /d /d/top /d/var /d/y /d/y/z /linked", command);
  }
});

for (const compress of ["gzip", "zstd", "xz"]) {
  testIf(compress)(
    `[long] ${compress} is read from a file, a pipe and joined streams, and damage in it is refused`,
    (t) => {
      const w = new Workspace(t);
      // The file is larger than the buffer that the two threads share, so the buffer is reused.
      w.write("in/large", Buffer.concat([pattern(5_500_000), Buffer.alloc(3_000_000)]));
      w.ok(`cp -r ${FIXTURE_TREE}/. in; tar cf a.tar -C in .; ${compress} -1 < a.tar > whole
      (head -c 700000 a.tar | ${compress} -1; tail -c +700001 a.tar | ${compress} -1) > joined; head -c -3 whole > cut`);
      for (const source of ["whole", "joined", "- < whole"]) w.ok(`mkfs -F a.img -d ${source}; fsck --expect in a.img`);
      const flipped = w.read("whole");
      flipped[900_000] ^= 1;
      w.write("flipped", flipped);
      for (const name of ["cut", "flipped"]) w.refuses(t, `mkfs -F -d ${name} a.img`, /cut off or damaged/, "a.img");
    },
  );
}

test("a tar follows the image's symlinks to directories, but its own symlinks cannot lead outside the destination", (t) => {
  const w = new Workspace(t);
  w.ok(`mkdir -p a/usr/lib a/opt/app b/lib b/x; ln -s /usr/lib a/opt/app/lib; chmod 700 b/lib; echo m > b/lib/mod; echo n > b/x/own
    ln -s /usr b/up; tar cf b.tar -C b lib up x/own --transform s,^x,up,; mkfs -d a a.img 1M; fscp --owner 7:7 --tar b.tar a.img:/opt/app`);
  t.is(
    pathsIn(w, "a.img"),
    "/opt /opt/app /opt/app/lib /opt/app/up /opt/app/usr /opt/app/usr/own /usr /usr/lib /usr/lib/mod",
  );
  for (const entry of w.json("fsls -d --json a.img:/opt a.img:/usr a.img:/usr/lib"))
    t.true(entry.uid !== 7 && entry.mode !== 0o700);
});

/** Each layer is a list of members: "dir/", "link -> target", "name = earlier name", or a file. */
const LAYERS = [
  [
    "etc/",
    "etc/a",
    "etc/b",
    "usr/lib/one",
    "lib -> usr/lib",
    "bin -> usr/lib",
    "gone/deep/x",
    "opaque/old",
    "opaque/sub/old",
    "file",
  ],
  [
    "etc/.wh.a",
    ".wh.gone",
    "opaque/new",
    "opaque/sub/new",
    "opaque/.wh..wh..opq",
    "lib/two",
    "bin/",
    "bin/.wh..wh..opq",
    "bin/sh",
  ],
  ["linked = etc/b", "etc/a", "etc/.wh.a", "file/", "file/x", ".wh.absent"],
];
const WRITE_LAYER = `import io, sys, tarfile
with tarfile.open(sys.argv[1], "w") as tar:
    for member in sys.argv[2:]:
        name, kind, target = (member.split() + ["", ""])[:3]
        info = tarfile.TarInfo(name)
        info.type = {"->": tarfile.SYMTYPE, "=": tarfile.LNKTYPE}.get(kind, tarfile.DIRTYPE if name[-1] == "/" else tarfile.REGTYPE)
        data = (sys.argv[1] + name).encode() if info.isfile() else b""
        info.linkname, info.size, info.mode = target, len(data), 0o755
        tar.addfile(info, io.BytesIO(data))`;

/** A layout with one tag and two platforms, of which arm64 has only the first layer. */
function layout(t) {
  const w = new Workspace(t);
  w.write("layer.py", WRITE_LAYER);
  const tars = LAYERS.map((members, index) => {
    w.ok(`python3 layer.py ${index}.tar '${members.join("' '")}'`);
    const bytes = w.read(`${index}.tar`);
    // The last layer has no end-of-archive marker.
    return index < 2 ? bytes : bytes.subarray(0, (bytes.findLastIndex(Boolean) | 511) + 1);
  });
  const blob = (type: string, content) => {
    const bytes = Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content));
    w.write(`oci/blobs/sha256/${digest(bytes)}`, bytes);
    return { mediaType: `application/vnd.oci.image.${type}`, digest: `sha256:${digest(bytes)}`, size: bytes.length };
  };
  const layers = tars.map((tar, index) =>
    index === 1 ? blob("layer.v1.tar", tar) : blob("layer.v1.tar+gzip", gzipSync(tar)),
  );
  const image = (architecture: string, count: number) => {
    const platform = { os: "linux", architecture };
    const rootfs = { type: "layers", diff_ids: tars.slice(0, count).map((tar) => `sha256:${digest(tar)}`) };
    const config = blob("config.v1+json", { ...platform, rootfs });
    return {
      ...blob("manifest.v1+json", { schemaVersion: 2, config, layers: layers.slice(0, count) }),
      platform,
      config,
    };
  };
  const [amd, arm] = [image("amd64", 3), image("arm64", 1)];
  const tagged = (name: string, descriptor) => ({
    ...descriptor,
    annotations: { "org.opencontainers.image.ref.name": name },
  });
  const both = blob("index.v1+json", { schemaVersion: 2, manifests: [arm, amd] });
  w.write(
    "oci/index.json",
    JSON.stringify({ schemaVersion: 2, manifests: [tagged("v1", amd), tagged("app:both", both)] }),
  );
  w.write("oci/oci-layout", '{"imageLayoutVersion":"1.0.0"}');
  return { w, tars, layers, config: amd.config };
}

testIf("umoci", "python3")(
  "[long] a container image has the files that umoci unpacks, whether it is a directory, a tar or from docker save",
  (t) => {
    const { w, tars, config } = layout(t);
    const Config = `${config.digest.slice(7)}.json`;
    tars.forEach((tar, index) => w.write(`saved/${index}/layer.tar`, tar));
    w.write(
      "saved/manifest.json",
      JSON.stringify([{ Config, RepoTags: ["app:v1"], Layers: ["0/layer.tar", "1/layer.tar", "link/layer.tar"] }]),
    );
    w.ok(`umoci unpack --rootless --image oci:v1 bundle; tar czf oci.tgz -C oci .; cp oci/blobs/sha256/${config.digest.slice(7)} saved/${Config}
    mkdir saved/link; ln -s ../2/layer.tar saved/link; tar cf saved.tar -C saved .`);
    for (const source of [
      "oci:oci:v1",
      `oci:${w.path("oci.tgz")}:app:both --platform linux/amd64`,
      "oci:saved.tar",
      "oci:saved.tar:v1",
    ]) {
      w.ok(`mkfs -F -t ext4 -d ${source} a.img; rm -rf out; fscp -r a.img:/ out; rmdir out/lost+found`);
      t.deepEqual(snapshot(w.path("out")), snapshot(w.path("bundle/rootfs")), source);
    }
    t.is(w.json("fsls --json a.img:/linked")[0].links, 2);
  },
);

testIf("python3")("[long] a source with several container images needs a choice, and its digests must match", (t) => {
  const { w, layers, tars } = layout(t);
  w.ok("mkfs -d oci:oci:both --platform arm64 a.img; fsls a.img:/gone");
  w.refuses(t, "mkfs -F -d oci:oci a.img", /several images; add one of :v1 or :app:both/, "a.img");
  w.refuses(t, "mkfs -F -d oci:oci:v2 a.img", /no image v2/, "a.img");
  w.refuses(
    t,
    "mkfs -F -d oci:oci:both --platform linux/riscv64 a.img",
    /--platform linux\/arm64 or linux\/amd64/,
    "a.img",
  );
  w.refuses(t, "mkfs -F -d oci:0.tar a.img", /is not an OCI layout/, "a.img");
  tars[1][9000] ^= 1;
  w.write(`oci/blobs/sha256/${layers[1].digest.slice(7)}`, tars[1]);
  w.refuses(t, "mkfs -F -d oci:oci:v1 a.img", /layer 2: does not match its digest/, "a.img");
});

test("a tar replaces one name of a file, and leaves the others", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mkdir a b; echo old > a/sh; ln a/sh a/ls; echo new > b/ls; tar cf b.tar -C b ls; mkfs -d a a.img 1M; fscp --tar b.tar a.img:/",
  );
  t.is(w.ok("fscp a.img:/sh a.img:/ls -"), "old\nnew\n");
});

test("--exclude also applies to files that are copied through a symlink", (t) => {
  const w = new Workspace(t);
  w.ok(
    "mkdir -p a/usr/lib b/lib/mod; ln -s usr/lib a/lib; tar cf b.tar -C b lib; mkfs -d a -d b --exclude '/usr/lib/*' x.img 1M",
  );
  w.ok("fscp --tar --exclude /usr/lib/mod b.tar x.img:/");
  t.is(pathsIn(w, "x.img"), "/lib /usr /usr/lib");
});

test("[long] with too little address space for a second thread, the main thread does the work", (t) => {
  const w = new Workspace(t);
  for (let index = 0; index < 60; index++) w.write(`in/${index}/f`, pattern(200_000, index));
  w.ok("tar czf a.tgz -C in .; (ulimit -v 1200000; mkfs -d a.tgz a.img; mkfs -d in b.img)");
  t.is(w.run("fsck --expect in a.img b.img").status, 0);
});

test("linked files of two images stay apart, and those of one image stay linked", (t) => {
  const [a, b, out] = [0, 1, 2].map(() => createImage({ format: "ext4", size: 4 << 20 }));
  const sources = Object.entries({ a, b }).map(([path, image]) => {
    image.writeFileSync(path, path);
    image.linkSync(path, "link");
    return { image, path };
  });
  copyFiles(sources, { image: out, path: "/" });
  t.is(out.readFileSync("a", "utf8") + out.readFileSync("b", "utf8"), "ab");

  const w = new Workspace(t);
  w.ok("mkdir -p in/x in/y; echo f > in/x/f; ln in/x/f in/y/g; mkfs -d in a.img; mkfs -d a.img:/x -d a.img:/y b.img");
  t.is(w.json("fsls --json b.img:/f")[0].links, 2);
});

import test from "ava";
import fc from "fast-check";
import { openImage } from "inodekit";
import { assertClean, contentsOf, type Geometry, newImage, quickOn, storedId } from "../support/images";
import { Model } from "../support/model";
import { pattern } from "../support/tools";

const RUNS = Number(process.env.INODEKIT_MODEL_RUNS ?? 25);
const SEED = Number(process.env.INODEKIT_SEED ?? 20_261_220);

function operations({ blockSize, boundaries, hasNames }: Geometry) {
  const name = fc.constantFrom("1", "2", "3");
  const depth = hasNames ? fc.constantFrom(1, 1, 1, 2, 2, 3) : fc.constant(1);
  const path = depth
    .chain((length) => fc.array(name, { minLength: length, maxLength: length }))
    .map((names) => `/${names.join("/")}`);
  const size = fc
    .tuple(
      fc.constantFrom(0, 1, 3, ...boundaries.filter((block) => block < 300)),
      fc.integer({ min: -2, max: blockSize }),
    )
    .map(([block, delta]) => Math.max(0, block * blockSize + delta));
  const data = fc.tuple(size, fc.nat(99)).map(([length, seed]) => pattern(length, seed));
  const call = (method: string, ...values: fc.Arbitrary<unknown>[]) =>
    fc.tuple(fc.constant(method), fc.tuple(...values));
  return fc.oneof(
    { weight: 4, arbitrary: call("writeFileSync", path, data) },
    { weight: 4, arbitrary: call("mkdirSync", path) },
    { weight: 3, arbitrary: call("writeSync", path, data, size) },
    { weight: 3, arbitrary: call("truncateSync", path, size) },
    { weight: 4, arbitrary: call("renameSync", path, path) },
    { weight: 2, arbitrary: call("linkSync", path, path) },
    call("symlinkSync", fc.constantFrom("no/such", `no/${"such".repeat(30)}`), path),
    call("unlinkSync", path),
    call("rmdirSync", path),
    call("rmSync", path, fc.constant({ recursive: true })),
    call("chmodSync", path, fc.nat(0o7777)),
    call("chownSync", path, fc.nat(), fc.constant(-1)),
    call("utimesSync", path, fc.nat(), fc.nat()),
  );
}

function outcome(target, [method, values]: [string, unknown[]]) {
  try {
    target[method](...values);
    return "done";
  } catch (error: any) {
    return error.code ?? error;
  }
}

function assertSame(t, image, model: Model, { name, owners, times }: Geometry) {
  const expected = model.all();
  const { "/lost+found": _madeByMkfs, ...contents } = contentsOf(image);
  t.deepEqual(contents, Object.fromEntries(expected.map(({ path, content }) => [path, content])));
  for (const { path, node } of expected) {
    const stats = image.lstatSync(path);
    if (node.type !== "directory") t.is(stats.nlink, expected.filter((other) => other.node === node).length);
    if (owners && node.mode !== undefined) t.is(stats.mode & 0o7777, node.mode);
    if (owners && node.uid !== undefined) t.is(stats.uid, storedId(name, node.uid));
    if (times && node.mtime !== undefined) t.is(stats.mtimeMs, node.mtime * 1000);
  }
}

for (const geometry of quickOn("edfs", "ext4")) {
  test(`${geometry.long}${geometry.title}: random operations agree with a model`, (t) => {
    const batches = fc.array(fc.array(operations(geometry), { minLength: 1, maxLength: 12 }), {
      minLength: 3,
      maxLength: 12,
    });
    const property = fc.property(batches, (run) => {
      const image = newImage(geometry, 12_000);
      const model = new Model(geometry);
      for (const batch of run) {
        image.transaction(() => {
          for (const operation of batch) t.is(outcome(image, operation), outcome(model, operation), operation[0]);
        });
      }
      assertClean(t, image);
      assertSame(t, openImage(image.buffer!), model, geometry);
    });
    fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  });
}

import test from "ava";
import fc from "fast-check";
import { openImage } from "inodekit";
import { hostPath } from "#core/host/path";
import { Mount } from "#core/mount/mount";
import { assertClean, contentsOf, type Geometry, newImage, quickOn } from "../support/images";
import { digest, pattern, Workspace } from "../support/tools";

const RUNS = Number(process.env.INODEKIT_MODEL_RUNS ?? 20);
const SEED = Number(process.env.INODEKIT_SEED ?? 20_261_220);
const NAMES = ["1", "2", "3"];
const TIME = { seconds: 1000, nanoseconds: 0 };

/** An inode that the kernel refers to, with or without a name, and its expected state. */
interface Known {
  node: any;
  number: number;
  type: string;
  name: string | undefined;
  data: Buffer;
  mode: number;
  mtime: number | undefined;
  label: Buffer | undefined;
}

/**
 * Calls a mount as the kernel would, and keeps a model of its state. After a failed call, the model must still match.
 */
class Driver {
  known: Known[] = [];
  private readonly root;

  constructor(
    private readonly mount: any,
    private readonly geometry: Geometry,
  ) {
    this.root = mount.nodes.get(1);
  }

  named(name: string) {
    return this.known.find((each) => each.name === name);
  }

  create(name: string, type: string) {
    if (this.named(name)) return;
    const metadata = { mode: 0o755, uid: 0, gid: 0, atime: TIME, mtime: TIME };
    const { node, inode } = this.mount.create(
      this.root,
      name,
      { type, metadata, target: type === "symlink" ? "to" : undefined },
      0,
    );
    node.opens++;
    this.known.push({
      node,
      number: inode.number,
      type,
      name,
      data: Buffer.alloc(0),
      mode: 0o755,
      mtime: undefined,
      label: undefined,
    });
  }

  remove(name: string) {
    const found = this.named(name);
    if (!found) return;
    this.mount.remove(this.root, name, found.type === "directory");
    found.name = undefined;
  }

  rename(from: string, to: string) {
    const [moved, replaced] = [this.named(from), this.named(to)];
    if (!moved || from === to || (replaced && (replaced.type === "directory") !== (moved.type === "directory"))) return;
    this.mount.rename(this.root, from, this.root, to);
    if (replaced) replaced.name = undefined;
    moved.name = to;
  }

  forget(index: number) {
    const held = this.known.filter(({ name }) => name === undefined);
    const chosen = held[index % held.length];
    if (!chosen) return;
    this.mount.forget(chosen.node.id, 1);
    this.known = this.known.filter((each) => each !== chosen);
  }

  commit() {
    this.mount.commit();
  }

  write(index: number, position: number, length: number) {
    this.onFile(index, position + length + 1, (file, data) => {
      const bytes = pattern(length + 1, index);
      this.mount.write(file.node, bytes, position);
      bytes.copy(data, position);
    });
  }

  allocate(index: number, start: number, count: number, punches: boolean, keepsSize: boolean) {
    const range = { start, count: count + 1 };
    this.onFile(index, keepsSize ? 0 : start + range.count, (file, data) => {
      this.mount.allocate(file.node, range, { punches, fills: !punches || !keepsSize, keepsSize });
      if (punches) data.subarray(start, start + range.count).fill(0);
    });
  }

  alter(index: number, mode: number, mtime: number, size: number | undefined) {
    const chosen = this.known[index % this.known.length];
    if (!chosen) return;
    const changes = {
      mode,
      mtime: { seconds: mtime, nanoseconds: 0 },
      size: chosen.type === "file" ? size : undefined,
    };
    this.mount.setStatus(chosen.node, changes);
    Object.assign(chosen, { mode, mtime, data: Buffer.concat([chosen.data], changes.size ?? chosen.data.length) });
  }

  label(index: number, length: number) {
    const chosen = this.known[index % this.known.length];
    if (!chosen) return;
    this.mount.setAttribute(chosen.node, "trusted.label", pattern(length), "either");
    chosen.label = pattern(length);
  }

  /** Reading an unlinked file moves its data out of the image, so the content is compared only occasionally. */
  compare(t, withContent: boolean) {
    const { mount, geometry } = this;
    if (geometry.hasNames) t.is(new Set(this.known.map(({ number }) => number)).size, this.known.length);
    for (const { node, number, type, name, data, mode, mtime, label } of this.known) {
      const inode = mount.inodeOf(node);
      t.deepEqual([inode.number, inode.type, inode.links > 0], [number, type, name !== undefined]);
      if (geometry.owners) t.is(inode.mode, mode);
      if (geometry.times && mtime !== undefined) t.is(inode.mtime.seconds, mtime);
      t.deepEqual(mount.attributesOf(node)[0]?.value, label);
      if (type === "symlink") t.is(mount.readSymlink(node), "to");
      if (type !== "file" || !withContent) continue;
      const bytes = Buffer.alloc(data.length + 9);
      t.true(bytes.subarray(0, mount.read(node, bytes, 0)).equals(data));
      if (data.length === 0) continue;
      const hole = mount.seek(node, 0, "hole");
      t.true(hole === data.length || data[hole] === 0);
    }
  }

  private onFile(index: number, minimumSize: number, change: (file: Known, data: Buffer) => void) {
    const files = this.known.filter(({ type }) => type === "file");
    const file = files[index % files.length];
    if (!file) return;
    const data = Buffer.concat([file.data], Math.max(file.data.length, minimumSize));
    change(file, data);
    Object.assign(file, { data, mtime: undefined });
  }
}

function operations({ blockSize, types }: Geometry) {
  const [name, index, size] = [fc.constantFrom(...NAMES), fc.nat(50), fc.nat(40 * blockSize)];
  const type = fc.constantFrom(
    "file",
    "file",
    ...types.filter((each) => ["directory", "symlink", "fifo"].includes(each)),
  );
  const call = (weight: number, method: string, ...values: fc.Arbitrary<unknown>[]) => ({
    weight,
    arbitrary: fc.tuple(fc.constant(method), fc.tuple(...values)),
  });
  return fc.oneof(
    call(5, "create", name, type),
    call(3, "remove", name),
    call(1, "rename", name, name),
    call(1, "forget", index),
    call(1, "commit"),
    call(5, "write", index, size, size),
    call(3, "allocate", index, size, fc.nat(6 * blockSize), fc.boolean(), fc.boolean()),
    call(2, "alter", index, fc.nat(0o777), fc.nat(), fc.option(size, { nil: undefined })),
    call(1, "label", index, fc.nat(1500)),
  );
}

for (const geometry of quickOn("sfsh")) {
  test(`${geometry.long}${geometry.title}: a mount agrees with a model, including unlinked files that are still in use`, (t) => {
    const w = new Workspace(t);
    let heldSeen = 0;
    const property = fc.property(fc.array(operations(geometry), { minLength: 50, maxLength: 90 }), (run) => {
      // The image is so small that freed blocks are soon reused, and some calls run out of space.
      w.write("a.img", newImage(geometry, geometry.name === "cse312" ? 900 : 220).buffer!);
      const mount = new Mount(hostPath(w.path("a.img")), { readOnly: false });
      const driver = new Driver(mount, geometry);
      for (const [method, values] of run) {
        try {
          driver[method](...values);
        } catch (error: any) {
          if (!["ENOSPC", "EFBIG", "ENOTSUP", "EPERM"].includes(error.code)) throw error;
        }
        driver.compare(t, method === "forget");
      }
      driver.compare(t, true);
      heldSeen += driver.known.filter(({ name }) => name === undefined).length;
      mount.commit();
      mount.close();
      assertClean(t, { buffer: w.read("a.img") });
      const { "/lost+found": _madeByMkfs, ...contents } = contentsOf(openImage(w.read("a.img")));
      const described = ({ type, data }: Known) => ({ file: digest(data), symlink: "-> to" })[type] ?? type;
      const named = driver.known.filter(({ name }) => name !== undefined);
      t.deepEqual(contents, Object.fromEntries(named.map((each) => [`/${each.name}`, described(each)])));
    });
    fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
    t.true(heldSeen > RUNS);
  });
}

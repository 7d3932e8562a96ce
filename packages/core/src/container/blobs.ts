import { posix } from "node:path";
import type { z } from "zod";
import { namingSubject, refusal } from "../base/errors";
import { counted, MIB, roughSize } from "../base/quantities";
import { finish } from "../base/steps";
import { followLastName } from "../base/symlinks";
import { type Bytes, encode, joinPath } from "../base/text";
import { decodeTextFile } from "../base/typed-text";
import { type Device, MemoryDevice, readBytes } from "../device/device";
import { openRegularFile } from "../device/regular-file";
import { plainStore, scratchDevice } from "../device/store";
import { windowOn } from "../device/window";
import { statIfPresent } from "../host/files";
import { type HostPath, STANDARD_STREAM } from "../host/path";
import { openArchive } from "../tar/input";
import { extract } from "../tar/source";
import { streamFile } from "../transfer/copy";
import type { TreeNode } from "../transfer/tree";
import { TreeEditor } from "../transfer/tree-editor";
import { FETCH_AGAIN, requireDigest } from "./digests";
import type { Descriptor } from "./schemas";

const MAX_JSON_BYTES = 16 * MIB;
const MAX_LINKS_TO_BLOB = 8;

/** The schemas are loaded on demand, because their library is slow to load. */
export const schemas = (): typeof import("./schemas") => require("./schemas") as typeof import("./schemas");

/** A file of a container image, with what its descriptor says about it, if it has one. */
export interface Blob extends Partial<Descriptor> {
  readonly name: string;
}

export function parse<Schema extends z.ZodType>(schema: Schema, json: unknown, name: string): z.infer<Schema> {
  const { data, error } = schema.safeParse(json);
  if (!error) return data;
  const field = error.issues[0]!.path.join(".") || "top level";
  throw refusal("EINVAL", `${name} has a wrong or missing ${field}; the container image is damaged`);
}

/** The files of a container image, in a directory or a tar archive. A device from `open` stays open until `close`. */
export class Blobs {
  private readonly opened: Device[] = [];
  private readonly archive: { device: Device; editor: TreeEditor } | undefined;

  constructor(
    private readonly path: HostPath,
    readonly label: string,
    readonly scratchDirectory: HostPath,
  ) {
    if (path !== STANDARD_STREAM && statIfPresent(path)?.isDirectory()) return;
    const device = this.keep(openArchive(path, scratchDirectory, label));
    try {
      this.archive = { device, editor: new TreeEditor(extract(device, label), label) };
    } catch (error) {
      this.close();
      throw error;
    }
  }

  keep<Kept extends Device>(device: Kept): Kept {
    this.opened.push(device);
    return device;
  }

  has({ name, data }: Blob): boolean {
    return typeof data === "string" || this.hasFile(name);
  }

  /** Opens a blob, from its file or else from the data in its descriptor, and verifies its size and its digest. */
  open(blob: Blob): Device {
    const device = this.openUnverified(blob);
    verify(device, blob);
    return device;
  }

  read<Schema extends z.ZodType>(schema: Schema, blob: Blob): z.infer<Schema> {
    return parse(schema, this.json(blob), blob.name);
  }

  json(blob: Blob): unknown {
    const openedBefore = this.opened.length;
    const device = this.openUnverified(blob);
    try {
      return namingSubject(`${this.label}: ${blob.name}`, () => jsonIn(device, blob));
    } finally {
      // An index may name more documents than a process can keep open.
      for (const each of this.opened.splice(openedBefore)) each.close();
    }
  }

  close(): void {
    for (const device of this.opened.splice(0)) device.close();
  }

  private hasFile(name: string): boolean {
    return (this.archive ? this.member(name) : statIfPresent(this.hostPathOf(name))) !== undefined;
  }

  private openUnverified({ name, data }: Blob): Device {
    if (!this.hasFile(name)) {
      if (typeof data === "string") return new MemoryDevice(Buffer.from(data, "base64"));
      throw refusal("ENOENT", `lacks ${name}; save the container image with all of its layers`);
    }
    if (!this.archive) return this.keep(openRegularFile(this.hostPathOf(name), "r"));
    const node = this.member(name)!;
    if (!node.spans)
      return windowOn(plainStore(this.archive.device, "read"), { start: node.key, count: node.size! }).device;
    // A sparse member is not stored in one piece, so it is expanded into a temporary file.
    const whole = this.keep(scratchDevice(this.scratchDirectory));
    finish(streamFile(node, (bytes) => whole.write(bytes, whole.size)));
    return whole;
  }

  private hostPathOf(name: string): HostPath {
    return joinPath(this.path, namesOf(name).join("/"));
  }

  /** Finds a file in the archive. Symlinks are followed, because docker save stores a repeated layer as a symlink. */
  private member(name: string): TreeNode | undefined {
    return followLastName<Bytes, TreeNode | undefined>(encode(name), MAX_LINKS_TO_BLOB, (path) => {
      const names = TreeEditor.namesOf(path);
      const node = this.archive!.editor.find(names);
      if (node?.target === undefined) return { result: node?.type === "file" ? node : undefined };
      return { target: posix.resolve("/", ...names.slice(0, -1), node.target) as Bytes };
    });
  }
}

function namesOf(name: string): Bytes[] {
  return TreeEditor.namesOf(encode(name));
}

function verify(device: Device, { size, digest }: Blob): void {
  if (digest !== undefined) requireDigest(device, digest);
  if (typeof size === "number" && size !== device.size)
    throw refusal(
      "EINVAL",
      `has ${counted(device.size, "byte")}, but its descriptor gives the size ${size}; ${FETCH_AGAIN}`,
    );
}

function jsonIn(device: Device, blob: Blob): unknown {
  if (device.size > MAX_JSON_BYTES) throw refusal("EFBIG", `is over ${roughSize(MAX_JSON_BYTES)}, which is the limit`);
  verify(device, blob);
  const text = decodeTextFile(readBytes(device, 0, device.size));
  try {
    return JSON.parse(text) as unknown;
  } catch {
    throw refusal("EINVAL", "is not JSON; the container image is damaged");
  }
}

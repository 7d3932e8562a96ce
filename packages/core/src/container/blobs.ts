import type { Hash } from "node:crypto";
import { posix } from "node:path";
import { concerning, refusal } from "../base/errors";
import { MIB, roughSize } from "../base/quantities";
import { type Bytes, encode, joinPath } from "../base/text";
import { decodeTypedText } from "../base/typed-text";
import { chunksOf, type Device, type Readable, readBytes } from "../device/device";
import { openRegularFile } from "../device/regular-file";
import { plainStore } from "../device/store";
import { windowOn } from "../device/window";
import { statIfPresent } from "../host/files";
import { type HostPath, STANDARD_STREAM } from "../host/path";
import { openArchive } from "../tar/input";
import { extract } from "../tar/source";
import { TreeEditor } from "../transfer/tree-editor";

const MOST_JSON_BYTES = 16 * MIB;
const MOST_SYMLINKS = 8;

/** Holds bytes against a digest such as "sha256:…" as they pass. */
export class Verifier {
  private readonly hash: Hash;
  readonly algorithm: string;
  readonly hex: string;

  constructor(readonly digest: string) {
    const [, algorithm, hex] = /^(sha256|sha512):([\da-f]{64}|[\da-f]{128})$/.exec(digest) ?? [];
    if (!algorithm || !hex)
      throw refusal("EINVAL", `${JSON.stringify(digest)} is no digest; the container image is damaged`);
    const { createHash } = require("node:crypto") as typeof import("node:crypto");
    [this.algorithm, this.hex, this.hash] = [algorithm, hex, createHash(algorithm)];
  }

  /** Throws after the last piece, if they do not match. */
  *watching(pieces: Iterable<Buffer>): Iterable<Buffer> {
    for (const piece of pieces) {
      this.hash.update(piece);
      yield piece;
    }
    if (this.hash.digest("hex") !== this.hex)
      throw refusal("EINVAL", `does not match its digest, ${this.digest}; fetch or save the container image again`);
  }

  require(device: Readable): void {
    for (const _ of this.watching(piecesOf(device)));
  }
}

export function* piecesOf(device: Readable): Iterable<Buffer> {
  for (const { bytes } of chunksOf(device, 0, device.size)) yield bytes;
}

/** The files of a container image, in a folder or in a tar. All that it opens stays open until `close`. */
export class Blobs {
  private readonly opened: Device[] = [];
  private readonly archive: { device: Device; editor: TreeEditor } | undefined;

  constructor(
    private readonly path: HostPath,
    readonly label: string,
    scratchDirectory: HostPath,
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

  keep(device: Device): Device {
    this.opened.push(device);
    return device;
  }

  openIfPresent(name: string): Device | undefined {
    const names = TreeEditor.namesOf(encode(name));
    if (this.archive) return this.member(names);
    const path = joinPath(this.path, names.join("/"));
    return statIfPresent(path) && this.keep(openRegularFile(path, "r"));
  }

  open(name: string): Device {
    const device = this.openIfPresent(name);
    if (!device) throw refusal("ENOENT", `lacks ${name}; save the container image with all of its layers`);
    return device;
  }

  json(name: string, digest?: string): unknown {
    const device = this.open(name);
    return concerning(`${this.label}: ${name}`, () => {
      if (device.size > MOST_JSON_BYTES)
        throw refusal("EFBIG", `is over ${roughSize(MOST_JSON_BYTES)}, which is the limit`);
      if (digest !== undefined) new Verifier(digest).require(device);
      const text = decodeTypedText(readBytes(device, 0, device.size));
      try {
        return JSON.parse(text) as unknown;
      } catch {
        throw refusal("EINVAL", "is not JSON; the container image is damaged");
      }
    });
  }

  close(): void {
    for (const device of this.opened.splice(0)) device.close();
  }

  /** docker save stores a layer that it has twice as a symlink. */
  private member(names: readonly Bytes[], followed = 0): Device | undefined {
    const { device, editor } = this.archive!;
    const node = editor.find(names);
    if (node?.target !== undefined && followed < MOST_SYMLINKS)
      return this.member(
        TreeEditor.namesOf(posix.resolve("/", ...names.slice(0, -1), node.target) as Bytes),
        followed + 1,
      );
    if (node?.type !== "file" || node.spans) return undefined;
    return windowOn(plainStore(device, "read"), { start: node.key, count: node.size! }).device;
  }
}

// container/: OCI and Docker images, as a source of nodes.
import { CHUNK_BYTES } from "../base/buffers";
import { about, concerning } from "../base/errors";
import { decode } from "../base/text";
import { type Device, readBytes } from "../device/device";
import { type HostPath, STANDARD_STREAM } from "../host/path";
import { compressionOf, decompressed } from "../tar/compression";
import { TAR_BLOCK } from "../tar/header";
import { Spool } from "../tar/spool";
import type { Extraction } from "../tar/source";
import type { OpenTree } from "../transfer/tree";
import { Blobs, piecesOf, Verifier } from "./blobs";
import { LayerStack } from "./layer-stack";
import { type Choice, type Layer, layersOf } from "./manifests";

/** A layer as a plain tar, which cannot be read to its end unless its digests are right. */
function openLayer(blobs: Blobs, { name, digest, tarDigest }: Layer, scratchDirectory: HostPath): Device {
  const stored = blobs.open(name);
  const compression = compressionOf(readBytes(stored, 0, Math.min(stored.size, TAR_BLOCK)));
  const ofStored = new Set([digest, compression ? undefined : tarDigest]);
  for (const each of ofStored) if (each !== undefined) new Verifier(each).require(stored);
  if (!compression) return stored;
  const pieces = decompressed(compression, piecesOf(stored), stored.size < CHUNK_BYTES);
  return blobs.keep(
    new Spool(tarDigest === undefined ? pieces : new Verifier(tarDigest).watching(pieces), scratchDirectory),
  );
}

/** The files that a container would see. They stay in their layers until they are copied. */
export function openContainer(path: HostPath, scratchDirectory: HostPath, options: Choice & Extraction): OpenTree {
  const label = path === STANDARD_STREAM ? "standard input" : decode(path);
  const blobs = concerning(label, () => new Blobs(path, label, scratchDirectory));
  try {
    const stack = new LayerStack(label, options);
    layersOf(blobs, options).forEach((layer, index) => {
      const name = `${label}: layer ${index + 1}`;
      concerning(name, () => stack.add(openLayer(blobs, layer, scratchDirectory), name));
    });
    return { tree: stack.finish(), close: () => blobs.close() };
  } catch (error) {
    blobs.close();
    throw about(label, error);
  }
}

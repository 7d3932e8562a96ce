import { CHUNK_BYTES } from "../base/buffers";
import { refusal, unsupported } from "../base/errors";
import { counted } from "../base/quantities";
import { type Device, readBytes } from "../device/device";
import { compressionOf, decompressed } from "../tar/compression";
import { isTarHeader, TAR_BLOCK } from "../tar/header";
import { Spool } from "../tar/spool";
import { anyForeignFormat } from "../volume/foreign-formats";
import type { Blob, Blobs } from "./blobs";
import { piecesOf, requireDigest, verified } from "./digests";
import type { Config } from "./schemas";

const TAR_TYPE = /[./+-]tar\b|^application\/octet-stream$/;
const ENCRYPTED_TYPE = /[.+]enc(rypted)?$/;
const FOREIGN_TYPE = /\.(nondistributable|foreign)\./;

/** A layer has a digest of its stored bytes, a digest of the uncompressed tar archive, or both. */
export interface Layer extends Blob {
  readonly tarDigest: string | undefined;
}

export function isTarType({ mediaType }: Pick<Blob, "mediaType">): boolean {
  return !mediaType || TAR_TYPE.test(mediaType);
}

/** Pairs the layers of a manifest with the digests that the image's configuration lists for them. */
export function withTarDigests(layers: readonly Blob[], { rootfs }: Config): Layer[] {
  if (rootfs?.type && rootfs.type !== "layers")
    throw unsupported(`its root file system has the type ${rootfs.type}, but inodekit reads only the type layers`);
  const digests = rootfs?.diff_ids ?? [];
  if (digests.length !== layers.length && (digests.length > 0 || layers.some(({ digest }) => !digest)))
    throw refusal("EINVAL", `it has ${counted(layers.length, "layer")}, but its configuration lists ${digests.length}`);
  return layers.map((layer, index) => ({ ...layer, tarDigest: digests[index] }));
}

function requireReadable(blobs: Blobs, layer: Layer): void {
  const { mediaType, urls, name } = layer;
  if (ENCRYPTED_TYPE.test(mediaType ?? ""))
    throw unsupported("is encrypted; decrypt the container image first, with skopeo copy --decryption-key");
  if (!isTarType(layer))
    throw unsupported(`has the media type ${mediaType}, but inodekit reads only layers that are tar archives`);
  if (!blobs.has(layer) && (urls?.length || FOREIGN_TYPE.test(mediaType ?? "")))
    throw refusal(
      "ENOENT",
      `is a foreign layer, which is not stored with the container image; download it${urls?.length ? ` from ${urls[0]}` : ""} and save it as ${name}`,
    );
}

/**
 * Opens a layer as an uncompressed tar archive. If a digest is wrong, either this call or a read to the end throws. As
 * in container engines, the compression is detected from the data, because builders often state the wrong one.
 */
export function openLayer(blobs: Blobs, layer: Layer): Device {
  requireReadable(blobs, layer);
  const { digest, tarDigest } = layer;
  const stored = blobs.open(layer);
  const head = readBytes(stored, 0, Math.min(stored.size, TAR_BLOCK));
  const compression = compressionOf(head);
  if (compression) {
    const pieces = decompressed(compression, piecesOf(stored), stored.size < CHUNK_BYTES);
    return blobs.keep(
      new Spool(tarDigest === undefined ? pieces : verified(pieces, tarDigest), blobs.scratchDirectory),
    );
  }
  const other = isTarHeader(head) ? undefined : anyForeignFormat(stored);
  // A file that only resembles a tar archive has a damaged first header. The digest gives a better error for that.
  if (other && other.kind !== "tar")
    throw unsupported(
      `holds ${other.name} data, but inodekit reads only tar layers that are plain or compressed with gzip, zstd or xz`,
    );
  if (tarDigest !== undefined && tarDigest !== digest) requireDigest(stored, tarDigest);
  return stored;
}

import { refusal, unsupported } from "../base/errors";
import { chunksOf, type Readable } from "../device/device";

export const FETCH_AGAIN = "fetch or save the container image again";

const DIGEST = /^([a-z\d]+(?:[+._-][a-z\d]+)*):([\w=-]+)$/;
const HEX_LENGTHS = new Map([
  ["sha256", 64],
  ["sha512", 128],
]);

/** Splits a digest such as "sha256:…". Both parts are safe to use as file names. */
export function parseDigest(digest: string): { algorithm: string; hex: string } {
  const [, algorithm = "", hex = ""] = DIGEST.exec(digest) ?? [];
  const length = HEX_LENGTHS.get(algorithm);
  if (algorithm && length === undefined)
    throw unsupported(`uses ${algorithm} digests, but inodekit can verify only sha256 and sha512`);
  if (hex.length !== length || /[^\da-f]/.test(hex))
    throw refusal("EINVAL", `${JSON.stringify(digest)} is not a digest; the container image is damaged`);
  return { algorithm, hex };
}

export function* piecesOf(device: Readable): Iterable<Buffer> {
  for (const { bytes } of chunksOf(device, 0, device.size)) yield bytes;
}

/** Yields the pieces unchanged, and throws after the last piece if they do not match the digest. */
export function* verified(pieces: Iterable<Buffer>, digest: string): Iterable<Buffer> {
  const { algorithm, hex } = parseDigest(digest);
  const hash = (require("node:crypto") as typeof import("node:crypto")).createHash(algorithm);
  for (const piece of pieces) {
    hash.update(piece);
    yield piece;
  }
  if (hash.digest("hex") !== hex) throw refusal("EINVAL", `does not match its digest, ${digest}; ${FETCH_AGAIN}`);
}

export function requireDigest(device: Readable, digest: string): void {
  for (const _ of verified(piecesOf(device), digest));
}

// Follows a descriptor through indexes and manifests to the images below it.
import { InodekitError, refusal, unsupported } from "../base/errors";
import { walkTree } from "../base/tree-walk";
import { type Blob, type Blobs, parse, schemas } from "./blobs";
import { isTarType, type Layer, withTarDigests } from "./layers";
import type { Config, Descriptor, Platform } from "./schemas";

const MAX_IMAGES = 4096;
const DOCUMENT_TYPE =
  /^application\/(json|vnd\.oci\.image\.(index|manifest)\b.*|vnd\.docker\.distribution\.manifest\b.*)$/;
const CONFIG_TYPE = /^application\/(octet-stream|vnd\.(oci\.image\.config|docker\.container\.image)\.v1\+json)$/;
/** BuildKit and containerd put these annotations on a manifest that only describes another image. */
const ATTESTATION_KEYS = ["vnd.docker.reference.digest", "io.containerd.manifest.subject"];

/** One image for one platform. */
export interface ContainerImage {
  /** The digest of its manifest, or of its configuration if it has no manifest. */
  readonly digest: string;
  /** Identifies its configuration, which determines its files. Undefined if the image could not be read. */
  readonly id?: string | undefined;
  /** The platform that the index states for the image, or else the platform in its configuration. */
  readonly platform: Platform | undefined;
  /** Whether the image's files are absent. An index may list images that were not saved with it. */
  readonly isMissing?: boolean;
  /**
   * Throws if the image cannot be read. The error is delayed until now because it matters only for the chosen image.
   */
  open(): { config: Config; layers: Layer[] };
}

export interface Contents {
  readonly images: ContainerImage[];
  /** The types of the entries that are not images, such as signatures and attestations. */
  readonly artifacts: string[];
}

/** The operations that differ between the ways of storing an image. */
export interface Storage {
  readonly blobs: Blobs;
  locate(descriptor: Descriptor): Blob;
  /** May replace the layers that a manifest lists, if the storage has a better list. */
  correctLayers?(layers: Blob[], config: Config, configBlob: Blob): Blob[];
}

/** The type of an entry, if its descriptor is enough to show that it is not an image. */
function artifactTypeOf({ mediaType, artifactType, annotations, platform }: Descriptor): string | undefined {
  if (mediaType && !DOCUMENT_TYPE.test(mediaType)) return mediaType;
  if (artifactType && !CONFIG_TYPE.test(artifactType)) return artifactType;
  return platform?.os === "unknown" || ATTESTATION_KEYS.some((key) => annotations?.[key]) ? "attestation" : undefined;
}

export function requireSchemaVersion(json: unknown, name: string): void {
  const version = parse(schemas().DOCUMENT, json, name).schemaVersion ?? 2;
  if (version !== 2)
    throw unsupported(
      `${name} has schema version ${version}, but inodekit reads only version 2; convert it with skopeo copy --format oci`,
    );
}

/** Reads the document that a descriptor names. The result is the entries of an index, an image, or an artifact's type. */
function readDocument(storage: Storage, descriptor: Descriptor, blob: Blob): Descriptor[] | ContainerImage | string {
  const { blobs } = storage;
  const { DOCUMENT, INDEX, MANIFEST, CONFIG } = schemas();
  const json = blobs.json(blob);
  requireSchemaVersion(json, blob.name);
  const document = parse(DOCUMENT, json, blob.name);
  if (document.artifactType && !CONFIG_TYPE.test(document.artifactType)) return document.artifactType;
  if (document.manifests && document.config)
    throw refusal("EINVAL", `${blob.name} is both an index and a manifest; the container image is damaged`);
  if (document.manifests !== undefined && !document.config) return parse(INDEX, json, blob.name).manifests ?? [];

  const manifest = parse(MANIFEST, json, blob.name);
  const { mediaType } = manifest.config;
  if (mediaType && !CONFIG_TYPE.test(mediaType)) return mediaType;
  const configBlob = storage.locate(manifest.config);
  const config = blobs.read(CONFIG, configBlob);
  const layers = manifest.layers ?? [];
  // Signatures and attestations are often stored as images that have no architecture and whose layers are not archives.
  if ((config.architecture || "unknown") === "unknown" && layers[0] && !layers.some(isTarType))
    return layers[0].mediaType!;
  return {
    digest: descriptor.digest,
    id: manifest.config.digest,
    platform: descriptor.platform?.architecture ? descriptor.platform : config,
    open() {
      const listed = layers.map((layer) => storage.locate(layer));
      return { config, layers: withTarDigests(storage.correctLayers?.(listed, config, configBlob) ?? listed, config) };
    },
  };
}

/** Makes a placeholder for an image that could not be read, so that the other images can still be used. */
export function unreadableImage(
  { digest, platform }: Pick<Descriptor, "digest" | "platform">,
  error: unknown,
): ContainerImage {
  if (!(error instanceof InodekitError)) throw error;
  return {
    digest,
    platform: platform ?? undefined,
    isMissing: error.code === "ENOENT",
    open() {
      throw error;
    },
  };
}

/**
 * Lists the images and artifacts below a descriptor, in the order of the indexes. `topBlob` is the file of the top
 * document, if that file is not named after a digest.
 */
export function contentsOf(storage: Storage, top: Descriptor, topBlob?: Blob): Contents {
  const { images, artifacts }: Contents = { images: [], artifacts: [] };
  let count = 1;
  walkTree(top, "depth-first", (descriptor) => {
    let found: ReturnType<typeof readDocument>;
    try {
      const blob = descriptor === top ? topBlob : undefined;
      found = artifactTypeOf(descriptor) ?? readDocument(storage, descriptor, blob ?? storage.locate(descriptor));
    } catch (error) {
      found = unreadableImage(descriptor, error);
    }
    if (typeof found === "string") artifacts.push(found);
    else if (!Array.isArray(found)) images.push(found);
    else if ((count += found.length) <= MAX_IMAGES) return found;
    else throw refusal("EINVAL", `its indexes name over ${MAX_IMAGES} images, which is the limit`);
    return undefined;
  });
  return { images, artifacts };
}

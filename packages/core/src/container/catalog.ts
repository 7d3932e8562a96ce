// Lists the images in each kind of storage: an OCI layout, the output of docker save, and skopeo's dir: format.
import { refusal, tolerating, unsupported } from "../base/errors";
import { once } from "../base/steps";
import { type Blob, type Blobs, parse, schemas } from "./blobs";
import { parseDigest } from "./digests";
import { withTarDigests } from "./layers";
import {
  type ContainerImage,
  type Contents,
  contentsOf,
  requireSchemaVersion,
  type Storage,
  unreadableImage,
} from "./manifests";
import type { Config, Descriptor, DockerList } from "./schemas";

const NAME_KEYS = ["org.opencontainers.image.ref.name", "io.containerd.image.name"];
const INDEX_FILE = { name: "index.json" };
const LAYOUT_FILE = { name: "oci-layout" };
const MANIFEST_FILE = { name: "manifest.json" };

/** A top-level entry of the storage. A tag selects one of these. */
export interface Reference {
  /**
   * The entry's tag, followed by its full name if it has one. An entry from docker save may have several full names
   * instead.
   */
  readonly names: readonly string[];
  readonly digest: string;
  contents(): Contents;
}

/** docker save names a configuration after its digest. */
function digestInName(name: string): string | undefined {
  const hex = /(?:^|[/:])([\da-f]{64}|[\da-f]{128})(?:\.json)?$/.exec(name)?.[1];
  return hex && `sha${hex.length * 4}:${hex}`;
}

function inDockerList(blobs: Blobs, list: DockerList): Reference[] {
  return list.map(({ Config: name, RepoTags, Layers }) => {
    const stated = digestInName(name);
    const digest = stated ?? name;
    const read = (): ContainerImage => {
      try {
        const config = blobs.read(schemas().CONFIG, { name, ...(stated && { digest }) });
        const layers = (Layers ?? []).map((layer) => ({ name: layer }));
        return {
          digest,
          id: digest,
          platform: config,
          open: () => ({ config, layers: withTarDigests(layers, config) }),
        };
      } catch (error) {
        return unreadableImage({ digest }, error);
      }
    };
    return { names: RepoTags ?? [], digest, contents: once(() => ({ images: [read()], artifacts: [] })) };
  });
}

/** Whether the layers are all present, and agree in number and order with the configuration as far as digests show. */
function isComplete(blobs: Blobs, layers: readonly Blob[], config: Config): boolean {
  const expected = config.rootfs?.diff_ids ?? [];
  const isInPlace = ({ digest = "" }: Blob, index: number): boolean =>
    digest === expected[index] || !expected.includes(digest);
  return (
    layers.length === expected.length && layers.every((layer, index) => isInPlace(layer, index) && blobs.has(layer))
  );
}

/**
 * Since version 25, docker save writes an OCI layout beside its own list, manifest.json. In some releases the layout
 * omits images, or lists an image's layers incompletely or out of order, while Docker's own list is right. That list is
 * then used instead. The digests in the configuration verify the layers either way.
 */
function inLayout(blobs: Blobs): Reference[] {
  const { LAYOUT, INDEX, DOCKER_LIST } = schemas();
  const version = blobs.has(LAYOUT_FILE)
    ? tolerating(["EINVAL"], () => blobs.read(LAYOUT, LAYOUT_FILE).imageLayoutVersion)
    : undefined;
  if (version && !version.startsWith("1."))
    throw unsupported(`is an OCI layout of version ${version}, but inodekit reads only version 1`);
  const index = blobs.json(INDEX_FILE);
  requireSchemaVersion(index, INDEX_FILE.name);
  const descriptors = parse(INDEX, index, INDEX_FILE.name).manifests ?? [];
  const dockerList = tolerating(["ENOENT", "EINVAL"], () => blobs.read(DOCKER_LIST, MANIFEST_FILE)) ?? [];
  if (dockerList.length > descriptors.length) return inDockerList(blobs, dockerList);

  const storage: Storage = {
    blobs,
    locate(descriptor) {
      const { algorithm, hex } = parseDigest(descriptor.digest);
      return { ...descriptor, name: `blobs/${algorithm}/${hex}` };
    },
    correctLayers(layers, config, { digest }) {
      const names = dockerList.find(({ Config: name }) => digestInName(name) === digest)?.Layers;
      const others = names?.map((name) => ({ name }));
      return others && !isComplete(blobs, layers, config) && isComplete(blobs, others, config) ? others : layers;
    },
  };
  return descriptors.map((descriptor) => ({
    names: NAME_KEYS.flatMap((key) => descriptor.annotations?.[key] || []),
    digest: descriptor.digest,
    contents: once(() => contentsOf(storage, descriptor)),
  }));
}

/**
 * Reads skopeo's dir: format. Its manifest.json is the image's own manifest or index, and the other files are in the
 * same directory, named after their digests.
 */
function inDirectory(blobs: Blobs): Reference[] {
  const locate = (descriptor: Descriptor): Blob => {
    const { algorithm, hex } = parseDigest(descriptor.digest);
    const names = [hex, `${hex}.manifest.json`, `${algorithm}-${hex}`, `${algorithm}-${hex}.manifest.json`];
    return { ...descriptor, name: names.find((name) => blobs.has({ name })) ?? hex };
  };
  const top = { digest: MANIFEST_FILE.name };
  return [{ ...top, names: [], contents: once(() => contentsOf({ blobs, locate }, top, MANIFEST_FILE)) }];
}

export function referencesIn(blobs: Blobs): Reference[] {
  if (blobs.has(INDEX_FILE)) return inLayout(blobs);
  if (blobs.has(MANIFEST_FILE)) {
    const json = blobs.json(MANIFEST_FILE);
    return Array.isArray(json)
      ? inDockerList(blobs, parse(schemas().DOCKER_LIST, json, MANIFEST_FILE.name))
      : inDirectory(blobs);
  }
  if (blobs.has({ name: "repositories" }))
    throw unsupported(
      "has the format that docker save wrote before version 1.10; load it into Docker and save it again",
    );
  throw refusal(
    "EINVAL",
    "is not an OCI layout or the output of docker save, because it has no index.json or manifest.json; for plain files, leave out oci:",
  );
}

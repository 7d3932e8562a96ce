import type { z } from "zod";
import { refusal } from "../base/errors";
import { counted, listed } from "../base/quantities";
import { once } from "../base/steps";
import { Blobs, Verifier } from "./blobs";
import type { Config, Descriptor, Platform } from "./schemas";

const MOST_IMAGES = 4096;
const NAME_KEYS = ["org.opencontainers.image.ref.name", "io.containerd.image.name"];
const HOST_ARCHITECTURES: Record<string, string> = { x64: "amd64", ia32: "386", ppc64: "ppc64le" };
const ARCHITECTURE_ALIASES = new Map([
  ["x86_64", "amd64"],
  ["aarch64", "arm64"],
]);

/** Their library is slow to load. */
const schemas = (): typeof import("./schemas") => require("./schemas") as typeof import("./schemas");

export interface Layer {
  readonly name: string;
  /** Of its bytes as they are stored, and of the tar that they unpack to. It has at least one. */
  readonly digest: string | undefined;
  readonly tarDigest: string | undefined;
}

/** One image for one platform. Its files are read only if it is chosen, or nothing else tells its platform. */
interface Candidate {
  readonly platform: Platform;
  layers(): Layer[];
}

/** What a tag names. */
interface Tagged {
  readonly names: readonly string[];
  candidates(): Candidate[];
}

export interface Choice {
  readonly tag?: string | undefined;
  readonly platform?: string | undefined;
}

function read<Schema extends z.ZodType>(blobs: Blobs, schema: Schema, name: string, digest?: string): z.infer<Schema> {
  const { data, error } = schema.safeParse(blobs.json(name, digest));
  if (error)
    throw refusal(
      "EINVAL",
      `${name} has a wrong or missing ${error.issues[0]!.path.join(".") || "top level"}; the container image is damaged`,
    );
  return data;
}

function blobName({ digest }: Descriptor): string {
  const { algorithm, hex } = new Verifier(digest);
  return `blobs/${algorithm}/${hex}`;
}

function withTarDigests(layers: readonly Omit<Layer, "tarDigest">[], { rootfs }: Config): Layer[] {
  const digests = rootfs?.diff_ids ?? [];
  if (digests.length !== layers.length && (digests.length > 0 || layers.some(({ digest }) => !digest)))
    throw refusal("EINVAL", `it has ${counted(layers.length, "layer")}, but its configuration lists ${digests.length}`);
  return layers.map((layer, index) => ({ ...layer, tarDigest: digests[index] }));
}

function candidatesUnder(blobs: Blobs, top: Descriptor): Candidate[] {
  const candidates: Candidate[] = [];
  const left = [top];
  for (const descriptor of left) {
    if (left.length > MOST_IMAGES)
      throw refusal("EINVAL", `its indexes name over ${MOST_IMAGES} images, which is the limit`);
    const stated = descriptor.platform;
    const load = once(() => read(blobs, schemas().MANIFEST_OR_INDEX, blobName(descriptor), descriptor.digest));
    const isIndex = /index|manifest\.list/.test(descriptor.mediaType ?? "") || (!stated && "manifests" in load());
    if (isIndex) {
      for (const below of schemas().INDEX.safeParse(load()).data?.manifests ?? []) left.push(below);
      continue;
    }
    const config = once(() => {
      const { config: blob, layers } = read(blobs, schemas().MANIFEST, blobName(descriptor), descriptor.digest);
      return { ...read(blobs, schemas().CONFIG, blobName(blob), blob.digest), layers: layers ?? [] };
    });
    const layers = (): Layer[] =>
      withTarDigests(
        config().layers.map((layer) => ({ name: blobName(layer), digest: layer.digest })),
        config(),
      );
    // Attestations are listed as images of no platform.
    if (stated?.os !== "unknown") candidates.push({ platform: stated ?? config(), layers });
  }
  return candidates;
}

function inLayout(blobs: Blobs): Tagged[] {
  return (read(blobs, schemas().INDEX, "index.json").manifests ?? []).map((descriptor) => ({
    names: NAME_KEYS.flatMap((key) => descriptor.annotations?.[key] ?? []),
    candidates: () => candidatesUnder(blobs, descriptor),
  }));
}

/** Before version 25, docker save wrote only this. A file's name is its digest, if it looks like one. */
function inDockerArchive(blobs: Blobs): Tagged[] {
  return read(blobs, schemas().DOCKER_LIST, "manifest.json").map(({ Config, RepoTags, Layers }) => ({
    names: RepoTags ?? [],
    candidates() {
      const hex = /(?:^|[/:])([\da-f]{64})(?:\.json)?$/.exec(Config)?.[1];
      const config = read(blobs, schemas().CONFIG, Config, hex && `sha256:${hex}`);
      const layers = (Layers ?? []).map((name) => ({ name, digest: undefined }));
      return [{ platform: config, layers: () => withTarDigests(layers, config) }];
    },
  }));
}

function withTag(all: readonly Tagged[], tag: string | undefined): readonly Tagged[] {
  const names = [...new Set(all.flatMap((each) => each.names))];
  const choices =
    names.length > 0
      ? `add one of ${listed(
          names.map((name) => `:${name}`),
          "or",
        )} to its path`
      : "it has no tags";
  if (tag === undefined) {
    if (new Set(all.map((each) => each.names[0])).size <= 1) return all;
    throw refusal("EINVAL", `holds several images; ${choices}`);
  }
  const exact = all.filter((each) => each.names.includes(tag));
  const endings = [`:${tag}`, `/${tag}`, `/${tag}:latest`];
  const near = all.filter((each) => each.names.some((name) => endings.some((ending) => `/${name}`.endsWith(ending))));
  const found = exact.length > 0 ? exact : near;
  if (found.length === 0) throw refusal("ENOENT", `has no image ${tag}; ${choices}`);
  if (new Set(found.map((each) => each.names.at(-1))).size > 1)
    throw refusal("EINVAL", `has several images ${tag}; ${choices}`);
  return found;
}

function nameOf({ os = "linux", architecture = "unknown", variant }: Platform): string {
  return [os, architecture, ...(variant ? [variant] : [])].join("/");
}

function forPlatform(candidates: readonly Candidate[], asked: string | undefined): Candidate {
  if (candidates.length === 0) throw refusal("EINVAL", "holds no image");
  if (candidates.length === 1 && asked === undefined) return candidates[0]!;
  const parts = (asked ?? HOST_ARCHITECTURES[process.arch] ?? process.arch).split("/");
  const [os, given = "", variant] = parts.length === 1 ? ["linux", ...parts] : parts;
  const architecture = ARCHITECTURE_ALIASES.get(given) ?? given;
  const plain = (each: string | undefined): string => (architecture === "arm64" && each === "v8" ? "" : (each ?? ""));
  const near = candidates.filter(
    ({ platform }) => (platform.os ?? "linux") === os && platform.architecture === architecture,
  );
  const exact = near.filter(({ platform }) => plain(platform.variant) === plain(variant));
  const [found, other] = exact.length > 0 || variant !== undefined ? exact : near;
  if (found && !other) return found;
  const choices = listed([...new Set(candidates.map(({ platform }) => nameOf(platform)))], "or");
  throw refusal(
    "EINVAL",
    `has ${found ? "several images" : "no image"} for ${nameOf({ os, architecture, variant })}; give --platform ${choices}`,
  );
}

/** The layers of the image that is chosen, lowest first. */
export function layersOf(blobs: Blobs, { tag, platform }: Choice): Layer[] {
  const isLayout = blobs.openIfPresent("index.json") !== undefined;
  if (!isLayout && !blobs.openIfPresent("manifest.json"))
    throw refusal(
      "EINVAL",
      "is no OCI layout or output of docker save, as it has no index.json or manifest.json; for plain files, leave out oci:",
    );
  const tagged = withTag(isLayout ? inLayout(blobs) : inDockerArchive(blobs), tag);
  return forPlatform(
    tagged.flatMap((each) => each.candidates()),
    platform,
  ).layers();
}

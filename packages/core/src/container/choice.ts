// Chooses one image by its tag and its platform. If no single image matches, the error lists the user's choices.
import { refusal } from "../base/errors";
import { listed } from "../base/quantities";
import type { Reference } from "./catalog";
import type { Layer } from "./layers";
import type { ContainerImage } from "./manifests";
import { bestFor, fullNameOf, hostPlatform, isSameSystem, nameOf, parsePlatform } from "./platforms";

const MAX_CHOICES_SHOWN = 24;
const DOCKER_HUB = /^docker\.io\/(library\/)?/;

export interface Choice {
  readonly tag?: string | undefined;
  readonly platform?: string | undefined;
}

type Warn = (message: string) => void;

interface Candidate extends ContainerImage {
  readonly reference: Reference;
}

function distinct<Item>(items: readonly Item[], keyOf: (item: Item) => unknown = (item) => item): Item[] {
  const seen = new Set<unknown>();
  return items.filter((item) => !seen.has(keyOf(item)) && seen.add(keyOf(item)));
}

function alternatives(choices: readonly string[]): string {
  const all = distinct(choices);
  const more = all.length - MAX_CHOICES_SHOWN;
  return listed(more > 1 ? [...all.slice(0, MAX_CHOICES_SHOWN), `${more} others`] : all, "or");
}

function shortDigest({ digest }: { readonly digest: string }): string {
  return digest.replace(/(:[\da-f]{12})[\da-f]+$/, "$1");
}

function tagOf(reference: Reference): string {
  return reference.names.at(-1) ?? shortDigest(reference);
}

function addOneOf(tags: readonly string[]): string {
  return `add one of ${alternatives(tags.map((tag) => `:${tag}`))} to its path`;
}

/** A tag is a name, the end of a name, or the start of a digest. */
function withTag(all: readonly Reference[], tag: string): Reference[] {
  const endings = [`:${tag}`, `/${tag}`, `/${tag}:latest`];
  const tests: ((name: string) => boolean)[] = [
    (name) => name === tag,
    (name) => endings.some((ending) => `/${name}`.endsWith(ending)),
    (name) => DOCKER_HUB.test(tag) && [name, name.replace(/:latest$/, "")].includes(tag.replace(DOCKER_HUB, "")),
  ];
  const found =
    tests.map((test) => all.filter(({ names }) => names.some(test))).find((some) => some.length > 0) ??
    withDigest(all, tag);
  if (found.length > 0) return found;
  throw refusal(
    "ENOENT",
    `has no image ${tag}; ${all.some(({ names }) => names.length > 0) ? addOneOf(all.map(tagOf)) : "it has no tags"}`,
  );
}

function withDigest(all: readonly Reference[], tag: string): Reference[] {
  const start = /^@?(sha\d+:[\da-f]+)$/.exec(tag)?.[1];
  if (start === undefined) return [];
  const found = all.filter(({ digest }) => digest.startsWith(start));
  if (found.length > 0) return found.map((reference) => ({ ...reference, names: [] }));
  return all
    .flatMap((reference) => reference.contents().images)
    .filter(({ digest, id }) => digest.startsWith(start) || id?.startsWith(start))
    .map((image) => ({ names: [], digest: image.digest, contents: () => ({ images: [image], artifacts: [] }) }));
}

/**
 * Refuses a choice between differently named images. It is not an error for several entries to share a name, one for
 * each platform, or for several names to refer to the same entries.
 */
function requireOneName(references: readonly Reference[], { tag, platform }: Choice): void {
  const digestsByName = new Map<string, Set<string>>();
  for (const { names, digest } of references) {
    // A platform that the user gives may choose between images that share a tag, such as one:latest and two:latest.
    const name = (platform !== undefined && tag === undefined ? names[0] : names.at(-1)) ?? "";
    digestsByName.set(name, (digestsByName.get(name) ?? new Set<string>()).add(digest));
  }
  if (distinct([...digestsByName.values()], (digests) => [...digests].toSorted().join()).length === 1) return;
  throw refusal(
    "EINVAL",
    `holds several images${tag === undefined ? "" : ` ${tag}`}; ${addOneOf(references.map(tagOf))}`,
  );
}

function candidatesIn(references: readonly Reference[], choice: Choice): Candidate[] {
  const withImages = references.filter((reference) => reference.contents().images.length > 0);
  if (withImages.length === 0) {
    const types = references.flatMap((reference) => reference.contents().artifacts);
    throw refusal(
      "EINVAL",
      `holds no image${types.length > 0 ? `, only artifacts of the type ${alternatives(types)}` : ""}`,
    );
  }
  requireOneName(withImages, choice);
  return withImages.flatMap((reference) => reference.contents().images.map((image) => ({ ...image, reference })));
}

function forPlatform(candidates: readonly Candidate[], asked: string | undefined, warn: Warn): Candidate {
  const wanted = asked === undefined ? hostPlatform() : parsePlatform(asked);
  // An image that cannot be read and whose platform is not stated could be the one that is wanted.
  const unknown = candidates.find(({ platform }) => !platform);
  const present = candidates.filter(({ isMissing }) => !isMissing);
  if (unknown || present.length === 0) return unknown ?? bestFor(candidates, wanted)[0] ?? candidates[0]!;

  const platformsOf = (some: readonly Candidate[]): string[] => some.map(({ platform }) => nameOf(platform!));
  // Images with one configuration have the same files, however their layers are compressed.
  const different = (some: readonly Candidate[]): Candidate[] => distinct(some, ({ id, digest }) => id ?? digest);
  const suitable = bestFor(present, wanted);
  const isListed = bestFor(candidates, wanted).length > 0;
  if (asked === undefined && suitable.length === 0 && different(present).length === 1) {
    if (isListed)
      warn(`was saved without its image for ${nameOf(wanted)}, so the one for ${platformsOf(present)[0]} is used`);
    return present[0]!;
  }

  const matches = different(suitable);
  const [first] = matches;
  if (!first || distinct(matches, ({ platform }) => fullNameOf(platform!)).length > 1) {
    const problem = first ? "has several images" : isListed ? "was saved without its image" : "has no image";
    throw refusal("EINVAL", `${problem} for ${nameOf(wanted)}; give --platform ${alternatives(platformsOf(present))}`);
  }
  if (matches.length === 1) return first;
  const several = `has several images for ${nameOf(wanted)}`;
  const tags = distinct(matches.map(({ reference }) => tagOf(reference)));
  const advice = addOneOf(tags.length === matches.length ? tags : matches.map(shortDigest));
  if (matches.some(({ reference }) => reference !== first.reference)) throw refusal("EINVAL", `${several}; ${advice}`);
  // The specification lets the order within an index decide.
  warn(`${several}, and the first is used; to choose, ${advice}`);
  return first;
}

/** The layers of the image that is chosen, lowest first. */
export function chooseLayers(all: readonly Reference[], choice: Choice, warn: Warn): Layer[] {
  const references = choice.tag === undefined ? all : withTag(all, choice.tag);
  const image = forPlatform(candidatesIn(references, choice), choice.platform, warn);
  const { config, layers } = image.open();
  if (config.architecture && image.platform && !isSameSystem(config, image.platform))
    warn(`its index lists the image for ${nameOf(image.platform)}, but the image itself says ${nameOf(config)}`);
  if (config.os === "windows") warn("is an image for Windows, so its files are under /Files, beside its registry");
  return layers;
}

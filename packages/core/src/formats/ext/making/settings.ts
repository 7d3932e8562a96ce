import { refusal } from "../../../base/errors";
import { listed } from "../../../base/quantities";
import { type Bytes, encode } from "../../../base/text";
import type { Settings } from "../../../seam/format";
import { ALL_FEATURES, DEFAULT_FEATURES, type Feature, type Generation } from "../features";
import { SUPERBLOCK } from "../structs";

/** The features that `-O` may turn on or off. */
const CHOOSABLE: readonly Feature[] = [
  "has_journal",
  "metadata_csum",
  "metadata_csum_seed",
  "uninit_bg",
  "64bit",
  "extent",
  "flex_bg",
  "huge_file",
  "dir_nlink",
  "dir_index",
  "extra_isize",
  "resize_inode",
  "sparse_super",
];
const ALIASES: Record<string, Feature> = { extents: "extent", gdt_csum: "uninit_bg" };
const NEEDS: [feature: Feature, needed: Feature][] = [
  ["64bit", "extent"],
  ["metadata_csum_seed", "metadata_csum"],
  ["resize_inode", "sparse_super"],
];

/** A generation's features, changed by a list such as "^has_journal,^64bit". */
export function chosenFeatures(generation: Generation, { features: changes = [] }: Settings): Set<Feature> {
  const features = new Set(DEFAULT_FEATURES[generation]);
  for (const change of changes) {
    const written = change.replace(/^[\^+-]/, "").toLowerCase();
    const name = ALIASES[written] ?? (written as Feature);
    const isOn = !/^[\^-]/.test(change);
    if (ALL_FEATURES.includes(name) && features.has(name) === isOn) continue;
    if (!CHOOSABLE.includes(name))
      throw refusal(
        "EINVAL",
        `the feature "${written}" cannot be chosen; those that can are ${listed(CHOOSABLE, "and")}`,
      );
    if (isOn) features.add(name);
    else features.delete(name);
  }
  const unmet = NEEDS.find(([feature, needed]) => features.has(feature) && !features.has(needed));
  if (unmet) throw refusal("EINVAL", `${unmet[0]} needs ${unmet[1]}; add -O ^${unmet[0]}, or keep ${unmet[1]}`);
  if (features.has("metadata_csum")) features.delete("uninit_bg");
  return features;
}

export function chosenLabel({ label = "" }: Settings): Bytes {
  const bytes = encode(label);
  const most = SUPERBLOCK.fields.volume_name.size;
  if (bytes.length > most)
    throw refusal("EINVAL", `the label is too long: ${bytes.length} bytes, and the most is ${most}`);
  return bytes;
}

export function chosenUuid({ uuid }: Settings): Buffer | undefined {
  if (uuid === undefined) return undefined;
  if (!/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(uuid))
    throw refusal("EINVAL", `"${uuid}" is not a UUID; write one such as 01234567-89ab-cdef-0123-456789abcdef`);
  return Buffer.from(uuid.replaceAll("-", ""), "hex");
}

export function chosenReserve({ reserve = 5 }: Settings): number {
  if (reserve >= 0 && reserve <= 50) return reserve;
  throw refusal("EINVAL", `${reserve}% cannot be reserved; choose from 0 to 50`);
}

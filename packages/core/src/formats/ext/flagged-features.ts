// Tracks which features the inodes actually use. An image can be changed and repaired even if it has a feature that
// inodekit cannot write, provided that the feature affects only the inodes with a certain flag.
import { GIB } from "../../base/quantities";
import type { Inode } from "../../seam/inode";
import { hasFlag } from "./context";
import type { Feature, Features } from "./features";
import { hasExtentHeader } from "./mapping/extent-nodes";
import { INODE, type INODE_FLAGS } from "./structs";

/** A feature that affects only the inodes with a certain flag, together with that flag. */
export type FlaggedFeature = readonly [Feature, keyof typeof INODE_FLAGS];

const FLAGGED_FEATURES: readonly FlaggedFeature[] = [
  ["encrypt", "encrypted"],
  ["casefold", "casefold"],
  ["ea_inode", "ea_inode"],
  ["verity", "verity"],
];

export function flaggedFeaturesOf(features: Features): FlaggedFeature[] {
  return FLAGGED_FEATURES.filter(([feature]) => features.has(feature));
}

/** Adds the features that an inode depends on to `featuresInUse`. */
export function noteFeatures(
  { featuresInUse, features }: { featuresInUse: Set<Feature>; features: Features },
  { raw, type, size, system }: Inode,
): void {
  for (const [feature, flag] of FLAGGED_FEATURES)
    if (features.has(feature) && hasFlag(raw, flag)) featuresInUse.add(feature);
  if (hasFlag(raw, "extents") && hasExtentHeader(raw)) featuresInUse.add("extent");
  if (system) return;
  if (hasFlag(raw, "inline_data")) featuresInUse.add("inline_data");
  if (INODE.fields.file_acl.get(raw) !== 0) featuresInUse.add("ext_attr");
  if (type === "file" && size >= 2 * GIB) featuresInUse.add("large_file");
}

import { refusal } from "../base/errors";
import type { Platform } from "./schemas";

/** Maps the architecture names of Node, uname and Debian to the names that container images use. */
const ARCHITECTURE_ALIASES = new Map([
  ["x64", "amd64"],
  ["x86_64", "amd64"],
  ["x86-64", "amd64"],
  ["ia32", "386"],
  ["i386", "386"],
  ["i686", "386"],
  ["aarch64", "arm64"],
  ["armel", "arm/v6"],
  ["armhf", "arm/v7"],
  ["ppc64el", "ppc64le"],
]);
/** The variant that is assumed for an image that does not state one. */
const DEFAULT_VARIANTS = new Map([
  ["amd64", "v1"],
  ["arm", "v7"],
  ["arm64", "v8"],
]);

interface NormalPlatform {
  readonly os: string;
  readonly architecture: string;
  /** Empty if none is stated. */
  readonly variant: string;
}

function normalized({ os, architecture, variant }: Platform): NormalPlatform {
  const given = (architecture || "unknown").toLowerCase();
  const [name = given, implied = ""] = ARCHITECTURE_ALIASES.get(given)?.split("/") ?? [];
  return {
    os: (os || "linux").toLowerCase(),
    architecture: name,
    variant: (variant || implied).toLowerCase().replace(/^\d/, "v$&"),
  };
}

export function nameOf(platform: Platform): string {
  const { os, architecture, variant } = normalized(platform);
  return [os, architecture, ...(variant ? [variant] : [])].join("/");
}

export function hostPlatform(): Platform {
  // Node has one name for both byte orders of POWER.
  return { architecture: process.arch === "ppc64" ? "ppc64le" : process.arch };
}

export function parsePlatform(text: string): Platform {
  const parts = text.split("/");
  if (parts.length > 3 || parts.includes(""))
    throw refusal(
      "EINVAL",
      `${JSON.stringify(text)} is not a platform; write it as in arm64, linux/arm64 or linux/arm/v7`,
    );
  const [os, architecture, variant] = parts.length === 1 ? ["linux", text] : parts;
  return { os, architecture, variant };
}

export function isSameSystem(one: Platform, other: Platform): boolean {
  return nameOf({ ...one, variant: "any" }) === nameOf({ ...other, variant: "any" });
}

/** A platform with its variant spelled out, so that linux/arm64 and linux/arm64/v8 are equal. */
export function fullNameOf(platform: Platform): string {
  const { architecture, variant } = normalized(platform);
  return nameOf({ ...platform, variant: variant || DEFAULT_VARIANTS.get(architecture) });
}

/**
 * Returns the items that match a platform best. If `wanted` has no variant and no item has the default variant, every
 * variant matches.
 */
export function bestFor<Item extends { readonly platform: Platform | undefined }>(
  items: readonly Item[],
  wanted: Platform,
): Item[] {
  const near = items.filter(({ platform }) => platform && isSameSystem(platform, wanted));
  const exact = near.filter(({ platform }) => fullNameOf(platform!) === fullNameOf(wanted));
  if (exact.length === 0) return normalized(wanted).variant ? [] : near;
  // If both linux/arm and linux/arm/v7 are present, the spelling that the user gave is preferred.
  const literal = exact.filter(({ platform }) => nameOf(platform!) === nameOf(wanted));
  return literal.length > 0 && normalized(wanted).architecture === "arm" ? literal : exact;
}

import { z } from "zod";

// The specification lets any optional field be null.
const TEXT = z.string().nullish();
const PLATFORM = z.object({ os: TEXT, architecture: TEXT, variant: TEXT });
const DESCRIPTOR = z.object({
  digest: z.string(),
  size: z.number().nullish(),
  data: TEXT,
  urls: z.array(z.string()).nullish(),
  mediaType: TEXT,
  artifactType: TEXT,
  platform: PLATFORM.nullish(),
  annotations: z.record(z.string(), z.string()).nullish(),
});

export const LAYOUT = z.object({ imageLayoutVersion: TEXT });
/** The fields that distinguish a manifest from an index, and both from other kinds of document. */
export const DOCUMENT = z.object({
  schemaVersion: z.number().nullish(),
  artifactType: TEXT,
  manifests: z.unknown().optional(),
  config: z.unknown().optional(),
});
export const INDEX = z.object({ manifests: z.array(DESCRIPTOR).nullable() });
export const MANIFEST = z.object({ config: DESCRIPTOR, layers: z.array(DESCRIPTOR).nullish() });
export const CONFIG = PLATFORM.extend({
  rootfs: z.object({ type: TEXT, diff_ids: z.array(z.string()).nullish() }).nullish(),
});
export const DOCKER_LIST = z.array(
  z.object({ Config: z.string(), RepoTags: z.array(z.string()).nullish(), Layers: z.array(z.string()).nullish() }),
);

export type Platform = z.infer<typeof PLATFORM>;
export type Descriptor = z.infer<typeof DESCRIPTOR>;
export type Config = z.infer<typeof CONFIG>;
export type DockerList = z.infer<typeof DOCKER_LIST>;

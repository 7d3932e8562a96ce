import { z } from "zod";

const PLATFORM = z.object({
  os: z.string().optional(),
  architecture: z.string().optional(),
  variant: z.string().optional(),
});
const DESCRIPTOR = z.object({
  digest: z.string(),
  mediaType: z.string().optional(),
  platform: PLATFORM.nullish(),
  annotations: z.record(z.string(), z.string()).nullish(),
});
export const INDEX = z.object({ manifests: z.array(DESCRIPTOR).nullable() });
export const MANIFEST = z.object({ config: DESCRIPTOR, layers: z.array(DESCRIPTOR).nullish() });
export const CONFIG = PLATFORM.extend({ rootfs: z.object({ diff_ids: z.array(z.string()).nullish() }).optional() });
export const DOCKER_LIST = z.array(
  z.object({ Config: z.string(), RepoTags: z.array(z.string()).nullish(), Layers: z.array(z.string()).nullish() }),
);

export type Platform = z.infer<typeof PLATFORM>;
export type Descriptor = z.infer<typeof DESCRIPTOR>;

export type Config = z.infer<typeof CONFIG>;
export const MANIFEST_OR_INDEX = z.union([MANIFEST, INDEX]);

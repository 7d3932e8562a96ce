import { type Access, byName, type HostPath, identityOf, openVolume, statIfPresent, type Volume } from "@inodekit/core";

type OpenOptions = Parameters<typeof openVolume>[1];

function keyOf(path: HostPath): string {
  const stats = statIfPresent(path);
  return stats ? identityOf(stats) : path;
}

/** The images that one command uses. Each is opened once, however many operands name it and in whatever spelling. */
export class OpenImages {
  private readonly volumes = new Map<string, Volume>();

  constructor(private readonly common: Access = {}) {}

  get all(): Volume[] {
    return [...this.volumes.values()];
  }

  /** The first opening decides, so open what will be written first. */
  open(path: HostPath, options: OpenOptions): Volume {
    const key = keyOf(path);
    const volume = this.volumes.get(key) ?? openVolume(path, { ...this.common, ...options });
    this.volumes.set(key, volume);
    return volume;
  }

  /** Always in the same order, so that two commands on the same images cannot each hold one and wait for the other. */
  openAllWritable(paths: readonly HostPath[]): void {
    for (const { path } of paths.map((each) => ({ name: keyOf(each), path: each })).toSorted(byName))
      this.open(path, { writable: true });
  }

  close(except?: Volume): void {
    for (const [key, volume] of this.volumes) {
      if (volume === except) continue;
      this.volumes.delete(key);
      volume.close();
    }
  }
}

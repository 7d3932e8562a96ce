import { guardAgainstDamage } from "./check/guard";
import { stopAtDamage } from "./seam/problem";
import { closingOnFailure, identify, type ImageSource, mediumOf, type MediumOptions } from "./volume/medium";
import { Volume, type VolumeOptions } from "./volume/volume";

/** Opens an image for ordinary work: it stops at damage unless given a `report`, and is checked before any change. */
export function openVolume(
  source: ImageSource,
  options: MediumOptions & Pick<VolumeOptions, "report" | "guard">,
): Volume {
  const image = identify(source, options);
  return closingOnFailure(image.store, image.label, () => {
    const { guard = guardAgainstDamage, report = stopAtDamage } = options;
    const volume = new Volume(mediumOf(image, report), { guard, report });
    if (volume.disk.depth > 0 && options.writable && !volume.fs.unsupported?.writing) volume.disk.commit();
    return volume;
  });
}

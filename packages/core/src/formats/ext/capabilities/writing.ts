import type { Bytes } from "../../../base/text";
import type { Writing } from "../../../seam/capabilities";
import type { Inode } from "../../../seam/inode";
import type { ExtParts } from "../parts";
import { hasFlag } from "../context";

/** Supports ordinary changes to an ext image. */
export class ExtWriting implements Writing {
  constructor(private readonly fs: ExtParts) {}

  storeSymlink(inode: Inode, target: Bytes): boolean {
    return this.fs.contents.storeSymlink(inode, target);
  }

  setFilling(isOn: boolean): void {
    this.fs.setFilling(isOn);
  }

  flush(): void {
    this.fs.flush();
  }

  protectingFeature(inode: Inode): string | undefined {
    const { flagged, valueInodes, attributes } = this.fs;
    if (flagged.length === 0) return undefined;
    const [feature] = flagged.find(([, flag]) => hasFlag(inode.raw, flag)) ?? [];
    if (feature || !valueInodes) return feature;
    return attributes.stored(inode).some(({ valueInode }) => valueInode) ? "ea_inode" : undefined;
  }
}

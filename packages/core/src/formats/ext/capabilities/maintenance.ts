import type { Span } from "../../../base/run-set";
import type { Change } from "../../../device/store";
import type { Maintenance } from "../../../seam/capabilities";
import type { Inode } from "../../../seam/inode";
import { fieldsEnd } from "../inodes/inode-codec";
import type { ExtParts } from "../parts";
import { CREATOR_HURD, INODE, RESERVED_INODES, USER_FLAGS } from "../structs";
import type { ExtWriting } from "./writing";

/** Supports trimming, resizing and rebuilding an ext image. */
export class ExtMaintenance implements Maintenance {
  constructor(
    private readonly fs: ExtParts,
    private readonly writing: ExtWriting,
  ) {}

  obsoleteBlocks(): Span[] {
    if (!this.fs.context.features.has("has_journal")) return [];
    return this.fs.content(this.fs.inodes.readSlot(RESERVED_INODES.journal)).runs(1, this.fs.blockCount);
  }

  emptyStructuresFrom(block: number): Change[] {
    const { descriptors, blockBitmaps, inodeBitmaps, numbers } = this.fs.groups;
    return numbers.flatMap((group) =>
      [blockBitmaps, inodeBitmaps].flatMap((bitmaps) => {
        const place = descriptors.get(group, bitmaps.names.place);
        if (place < block || bitmaps.isUninitialised(group)) return [];
        return { position: place * this.fs.context.disk.blockSize, bytes: bitmaps.emptyBitmap(group) };
      }),
    );
  }

  rebuildObstacle(): string | undefined {
    const { features, geometry } = this.fs.context;
    const holds = (number: number): boolean => this.fs.inodes.readSlot(number).blocks > 0;
    if (features.has("stable_inodes")) return "its feature stable_inodes forbids new inode numbers";
    if (geometry.stored.creator_os === CREATOR_HURD) return "the Hurd's translators would be lost";
    if (features.has("quota")) return "its quota files would be lost";
    const inUse = new Set<string | undefined>();
    if (this.fs.flagged.length > 0) this.fs.inodes.scan((inode) => inUse.add(this.writing.protectingFeature(inode)));
    const [feature] = this.fs.flagged.find(([name]) => inUse.has(name)) ?? [];
    if (feature) return `the inodes that use ${feature} cannot be copied`;
    if (holds(RESERVED_INODES.bootLoader)) return "its boot loader inode would be lost";
    return holds(RESERVED_INODES.badBlocks) ? "its list of bad blocks would be lost" : undefined;
  }

  inherit({ raw }: Inode, original: Inode): void {
    const { flags, crtime, crtime_extra, projid } = INODE.fields;
    flags.set(raw, flags.get(raw) | (flags.get(original.raw) & USER_FLAGS));
    const end = Math.min(fieldsEnd(raw), fieldsEnd(original.raw));
    for (const field of [crtime, crtime_extra, projid]) if (field.offset < end) field.set(raw, field.get(original.raw));
  }
}

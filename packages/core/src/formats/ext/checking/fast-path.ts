import { KIB } from "../../../base/quantities";
import { ENTRY_TYPES } from "../../../parts/directories/records";
import type { Inode } from "../../../seam/inode";
import type { FastPath, ValidListing } from "../../../seam/fast-path";
import type { Feature } from "../features";
import { ExtParts } from "../parts";
import { CREATOR_HURD } from "../structs";
import { DirectorySifter } from "./fast-directories";
import { InodeSifter, type SoundDirectory } from "./fast-inodes";

/** With these, a plain inode or directory is held to more than the sifter looks at. */
const UNSIFTED: readonly Feature[] = ["ea_inode", "shared_blocks"];
/** In a larger block, a record's length may be written in another way. */
const LARGEST_BLOCK = 32 * KIB;

export function sifterFor(fs: ExtParts): FastPath | undefined {
  const { features, geometry } = fs.context;
  if (UNSIFTED.some((feature) => features.has(feature)) || geometry.stored.creator_os === CREATOR_HURD)
    return undefined;
  let directories: SoundDirectory[] = [];
  return {
    entryTypes: Array.from({ length: 256 }, (_, code) => (code === 0 ? undefined : (ENTRY_TYPES[code] ?? "unknown"))),
    scan(sound, visit) {
      const sifter = new InodeSifter(fs, sound);
      const onDoubted = (inode: Inode): void => {
        if (visit(inode) && inode.type === "directory") sifter.noteChecked(inode, fs.content(inode));
      };
      fs.inodes.scan(onDoubted, (number, view, base) => sifter.vouches(number, view, base));
      directories = geometry.blockSize <= LARGEST_BLOCK ? sifter.directories : [];
    },
    listings(tick) {
      const sifter = new DirectorySifter(fs);
      const listings = new Map<number, ValidListing>();
      for (const directory of directories.toSorted((a, b) => a.spans[0]!.start - b.spans[0]!.start)) {
        const listing = sifter.list(directory);
        if (listing) listings.set(directory.number, listing);
        tick();
      }
      return listings;
    },
  };
}

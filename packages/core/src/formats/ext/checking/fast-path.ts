// The fast path of the checker.
//
// Nearly every inode in a real image is an ordinary file or directory with nothing wrong with it. The general path
// decodes each inode into an object, opens its mapping, and turns each name into a string. On a large image, creating
// those objects takes most of the time of a check. The fast path validates the ordinary cases directly in the buffer
// that they were read into, and creates no object for a file or a name.
//
// It has two stages. First, fast-inodes.ts is offered each ordinary inode as the inode tables are scanned. If it
// accepts the inode, it passes the inode's type, link count and blocks to the checker, and remembers where a
// directory's blocks are. Second, if no block turned out to have two owners, fast-directories.ts reads those
// directories in disk order, and returns the inode numbers and types in each. The checker counts links from these
// listings.
//
// The fast path never reports a problem. Its only answers are "valid" and "not sure", and whatever it is not sure about
// goes to the general path, which produces all findings. Rejecting a valid inode therefore costs only time, but
// accepting an invalid inode hides a fault. The invariant is that the fast path accepts only what the general path
// would accept without a finding.
//
// The two paths share little code, so EACH RULE OF THE GENERAL PATH MUST BE MIRRORED HERE. When you add a rule to
// inode-checks.ts, or to the code that reads attributes, extents or directories, make sure that the fast path rejects
// everything that breaks the rule. It is enough to reject a wider class, such as all inodes with a certain flag.
// test/ext/fast-path.test.ts checks valid and damaged images with and without the fast path, and requires the same
// results from both.
import { KIB } from "../../../base/quantities";
import { ENTRY_TYPES } from "../../../parts/directories/records";
import type { Inode } from "../../../seam/inode";
import type { FastPath, ValidListing } from "../../../seam/fast-path";
import type { Feature } from "../features";
import { ExtParts } from "../parts";
import { CREATOR_HURD } from "../structs";
import { DirectoryFastPath } from "./fast-directories";
import { InodeFastPath, type ValidDirectory } from "./fast-inodes";

/** With these features, even an ordinary inode or directory must obey rules that the fast path does not have. */
const FEATURES_WITH_MORE_RULES: readonly Feature[] = ["ea_inode", "shared_blocks"];
/** In a larger block, a record's length may use a special encoding, which the fast path does not decode. */
const LARGEST_BLOCK = 32 * KIB;

export function fastPathFor(fs: ExtParts): FastPath | undefined {
  const { features, geometry } = fs.context;
  if (FEATURES_WITH_MORE_RULES.some((feature) => features.has(feature)) || geometry.stored.creator_os === CREATOR_HURD)
    return undefined;
  let directories: ValidDirectory[] = [];
  return {
    entryTypes: Array.from({ length: 256 }, (_, code) => (code === 0 ? undefined : (ENTRY_TYPES[code] ?? "unknown"))),
    scan(valid, visit) {
      const fastPath = new InodeFastPath(fs, valid);
      const visitRejected = (inode: Inode): void => {
        if (visit(inode) && inode.type === "directory") fastPath.noteChecked(inode, fs.content(inode));
      };
      fs.inodes.scan(visitRejected, (number, view, base) => fastPath.accepts(number, view, base));
      directories = geometry.blockSize <= LARGEST_BLOCK ? fastPath.directories : [];
    },
    listings(tick) {
      const fastPath = new DirectoryFastPath(fs);
      const listings = new Map<number, ValidListing>();
      for (const directory of directories.toSorted((a, b) => a.spans[0]!.start - b.spans[0]!.start)) {
        const listing = fastPath.list(directory);
        if (listing) listings.set(directory.number, listing);
        tick();
      }
      return listings;
    },
  };
}

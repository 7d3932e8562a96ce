import { counted } from "../base/quantities";
import type { Site } from "../seam/site";
import type { Survey } from "./survey";

/** More than this many orphans nearly always have one cause, a lost directory, and make one finding. */
const MOST_ORPHANS_APART = 10;

const UNNAMED: Site = { field: "type", expected: "free, or an entry that names it" };

function reportOrphans({ fs, orphans: all, log, usage, storedLinks }: Survey): void {
  const lingers = (inode: number): boolean => fs.conventions.keepsUnlinkedInodes === true && storedLinks[inode] === 0;
  for (const inode of all.filter(lingers)) {
    const message = "was unlinked while it was open, and has not been freed";
    log.report({ code: "inode-orphaned", inode, message, site: UNNAMED, remedy: "reconnect", warning: true });
  }
  const orphans = all.filter((inode) => !lingers(inode));
  if (orphans.length > MOST_ORPHANS_APART) {
    const message = `${orphans.length} inodes are in use but in no directory, among them {0}, {1} and {2}`;
    log.report({
      code: "inode-orphaned",
      message,
      others: orphans,
      site: { ...UNNAMED, inode: orphans[0]! },
      remedy: "reconnect",
    });
    return;
  }
  for (const inode of orphans) {
    const subtree = usage.directories.has(inode) ? ", and so is all that it holds" : "";
    log.report({
      code: "inode-orphaned",
      inode,
      message: `is in use but cut off from the root${subtree}`,
      site: UNNAMED,
      remedy: "reconnect",
    });
  }
}

/** The link count that an inode should record. */
export function trueLinks({ fs, foundLinks, usage }: Survey, inode: number): number {
  const found = foundLinks[inode]!;
  return found > fs.limits.maxLinks && fs.conventions.directoryLinks.overflowsToOne && usage.directories.has(inode)
    ? 1
    : found;
}

/** Whether the format's conventions allow a stored link count that differs from the count that was found. */
function isTolerated(survey: Survey, inode: number): boolean {
  const { fs, storedLinks, foundLinks, usage } = survey;
  const stored = storedLinks[inode]!;
  // An inode that was unlinked while it was open is reported as an orphan instead.
  if (stored === 0)
    return fs.conventions.keepsUnlinkedInodes === true && survey.parentOf(inode) === undefined && inode !== fs.root;
  if (!usage.directories.has(inode)) return false;
  if (fs.conventions.directoryLinks.toleratesCount(stored, foundLinks[inode]!)) return true;
  if (stored !== 1) return false;
  return trueLinks(survey, inode) === 1 || fs.checking?.mayHaveStoppedCounting?.(fs.inodes.read(inode)!) === true;
}

/** Pass 4. Needs the tree. Reports orphans and link counts. */
export function surveyLinks(survey: Survey): void {
  const { fs, log, storedLinks, foundLinks, usage } = survey;
  const { maxLinks } = fs.limits;
  reportOrphans(survey);
  survey.forEachIn(usage.inodes, (inode) => {
    const stored = storedLinks[inode]!;
    const found = foundLinks[inode]!;
    if (stored === found && found <= maxLinks) return;
    const isOverflowing =
      found > fs.limits.maxLinks && usage.directories.has(inode) && !fs.conventions.directoryLinks.overflowsToOne;
    if (isOverflowing) {
      const message = `has ${found} links, but the file system allows ${fs.limits.maxLinks}`;
      const site = { field: "links", expected: { least: 1, most: fs.limits.maxLinks } };
      return log.report({ code: "link-count-wrong", inode, message, site, remedy: "links" });
    }
    if (stored === found || found === 0 || survey.typeOf(inode) === "unknown" || isTolerated(survey, inode)) return;
    const message = `records ${counted(stored, "link")}, but has ${found}`;
    log.report({
      code: "link-count-wrong",
      inode,
      message,
      site: { field: "links", expected: found },
      remedy: "links",
    });
  });
}

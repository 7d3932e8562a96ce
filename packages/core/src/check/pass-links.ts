// Pass 4 reports the inodes that cannot be reached from the root, and the link counts that are wrong.
//
// It needs each inode's stored link count from pass 1, and the orphans and the counted links from pass 3. It collects
// nothing.
//
// An orphan is an inode that is in use but has no path. Of an unreachable subtree, only the top directory is reported,
// because reconnecting that directory makes the rest reachable.
//
// A link count that is too low is dangerous, because the inode would be freed while an entry still refers to it. A
// count that is too high means that the inode is never freed. Some drivers deliberately store a count that differs from
// the number of links, and `isTolerated` asks the format about these cases.
import type { Site } from "../seam/site";
import { EXPECTATIONS } from "../wording/findings/expectations";
import { linkProblems } from "../wording/findings/inodes";
import { shouldFold } from "./folding";
import type { Survey } from "./survey";

/** An orphan has no wrong bytes of its own, because its entry is what is missing. The site only locates the inode. */
const ORPHAN_SITE: Site = { field: "type", expected: EXPECTATIONS.freeOrNamed };

function reportOrphans(survey: Survey): void {
  const { fs, log, storedLinks } = survey;
  const wasUnlinked = (inode: number): boolean =>
    fs.conventions.keepsUnlinkedInodes === true && storedLinks[inode] === 0;
  for (const inode of survey.orphans.filter(wasUnlinked)) {
    const message = linkProblems.unlinkedWhileOpen();
    log.report({ code: "inode-orphaned", inode, message, site: ORPHAN_SITE, remedy: "reconnect", warning: true });
  }
  const orphans = survey.orphans.filter((inode) => !wasUnlinked(inode));
  if (shouldFold("orphans", orphans)) {
    const message = linkProblems.manyOrphans(orphans.length);
    const site = { ...ORPHAN_SITE, inode: orphans[0]! };
    return log.report({ code: "inode-orphaned", message, others: orphans, site, remedy: "reconnect" });
  }
  for (const inode of orphans) {
    const message = linkProblems.orphan(survey.typeOf(inode) ?? "unknown");
    log.report({ code: "inode-orphaned", inode, message, site: ORPHAN_SITE, remedy: "reconnect" });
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
      const message = linkProblems.tooManyLinks(found, maxLinks);
      const site = { field: "links", expected: { least: 1, most: fs.limits.maxLinks } };
      return log.report({ code: "link-count-wrong", inode, message, site, remedy: "links" });
    }
    if (stored === found || found === 0 || survey.typeOf(inode) === "unknown" || isTolerated(survey, inode)) return;
    const message = linkProblems.wrongCount(stored, found);
    log.report({
      code: "link-count-wrong",
      inode,
      message,
      site: { field: "links", expected: found },
      remedy: "links",
    });
  });
}

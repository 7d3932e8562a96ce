// Is a directory entry real, or is it other data that happens to decode as an entry?
import { contains } from "../../base/run-set";
import { isDots } from "../../base/text";
import type { Entry } from "../../seam/file-system";
import { nameFault } from "../../volume/rules";
import type { Survey } from "../survey";

/** Whether an entry has a valid name and an inode number that exists. */
export function isPlausible({ fs, rules }: Survey, { name, inode }: Entry): boolean {
  return contains(fs.inodes.numbers, inode) && (isDots(name) || !nameFault(rules, name));
}

/** Whether at least half of the entries are plausible. If file data is read as entries, few of them are plausible. */
export function arePlausible(survey: Survey, entries: readonly Entry[]): boolean {
  return entries.length > 0 && entries.filter((entry) => isPlausible(survey, entry)).length >= entries.length / 2;
}

/** Whether an entry names an inode for which the check found no name, or fewer names than its link count. */
export function suppliesMissingName(survey: Survey, { name, inode }: Entry): boolean {
  const type = survey.typeOf(inode);
  if (type === undefined || isDots(name) || inode === survey.fs.root || survey.system.has(inode)) return false;
  return (
    survey.parentOf(inode) === undefined ||
    (type !== "directory" && survey.foundLinks[inode]! < survey.storedLinks[inode]!)
  );
}

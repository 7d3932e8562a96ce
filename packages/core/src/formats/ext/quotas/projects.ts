import { refusal } from "../../../base/errors";
import type { Projects } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import { hasFlag, setFlag } from "../context";
import { fieldsEnd } from "../inodes/inode-codec";
import { INODE } from "../structs";

const { projid } = INODE.fields;

export function projectOf({ raw }: Inode): number {
  return projid.offset < fieldsEnd(raw) ? projid.get(raw) : 0;
}

/** As in Linux, everything that enters a directory with the flag project_inherit must belong to its project. */
export const PROJECTS: Projects = {
  inherit(directory, { raw, type }) {
    if (!hasFlag(directory.raw, "project_inherit")) return;
    if (projid.offset < fieldsEnd(raw)) projid.set(raw, projectOf(directory));
    if (type === "directory") setFlag(raw, "project_inherit", true);
  },

  requireAdmission(directory, inode) {
    const [wanted, own] = [projectOf(directory), projectOf(inode)];
    if (hasFlag(directory.raw, "project_inherit") && own !== wanted)
      throw refusal(
        "EXDEV",
        `belongs to project ${own}, but the directory takes only project ${wanted}; copy it instead`,
      );
  },
};

/** Where no quota depends on the projects, an existing file may enter any directory. */
export const UNACCOUNTED_PROJECTS: Projects = { ...PROJECTS, requireAdmission() {} };

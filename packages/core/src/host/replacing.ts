import fs = require("node:fs");
import { tolerating } from "../base/errors";
import { realPath } from "./files";
import { forNode, hostDirectoryOf, type HostPath } from "./path";

const STICKY = 0o1000;

/** Whether a new file can be made in the directory of a file that exists. */
export function canCreateBeside(path: HostPath): boolean {
  const check = (): true => {
    fs.accessSync(forNode(hostDirectoryOf(realPath(path))), fs.constants.W_OK);
    return true;
  };
  return tolerating(["EACCES", "EPERM", "EROFS"], check) ?? false;
}

/**
 * Whether a file is a mount point, which only Linux allows. The mount table has octal escapes for white space and
 * backslashes.
 */
function isMountPoint(real: HostPath): boolean {
  const table = tolerating(["ENOENT", "EACCES", "ENOTDIR"], () => fs.readFileSync("/proc/self/mounts", "latin1"));
  const escaped = real.replace(/[ \t\n\\]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, "0")}`);
  return table?.split("\n").some((line) => line.split(" ")[1] === escaped) === true;
}

/** In a sticky directory, only root and the owners of the file and the directory may replace the file. */
function isProtectedBySticky(real: HostPath): boolean {
  const directory = fs.statSync(forNode(hostDirectoryOf(real)));
  const allowed = [0, directory.uid, fs.statSync(forNode(real)).uid];
  return (directory.mode & STICKY) !== 0 && !allowed.includes(process.geteuid?.() ?? 0);
}

/** Whether another file can be renamed over a file that exists. */
export function canRenameOver(path: HostPath): boolean {
  const real = realPath(path);
  return canCreateBeside(real) && !isMountPoint(real) && !isProtectedBySticky(real);
}

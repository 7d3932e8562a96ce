import fs = require("node:fs");
import { ACCESS_ACL, CAPABILITY } from "../base/acl";
import { readHostAttributes, removeHostAttribute, writeHostAttributes } from "./attributes";
import { realPath, removeIfPresent } from "./files";
import { setHostOwnership, trySetOwner } from "./metadata";
import { forNode, type HostPath } from "./path";
import { hostStat } from "./stat";

/**
 * Creates and opens an empty file with the owner, mode and attributes of `model`. If this user cannot preserve the
 * group, the group's permissions are reduced to those of "other".
 */
export function createLike(path: HostPath, model: HostPath, allowed = 0o777): number {
  const stats = hostStat(model, true);
  const fd = fs.openSync(forNode(path), "wx+", 0o600);
  try {
    const gid = Number(stats.gid);
    const hasGroup = trySetOwner(fd, Number(stats.uid), gid) || trySetOwner(fd, undefined, gid);
    const mode = Number(stats.mode) & allowed;
    const attributes = readHostAttributes(realPath(model)) ?? [];
    // The new file may have inherited an ACL from its directory that the model does not have.
    removeHostAttribute(path, ACCESS_ACL);
    writeHostAttributes(
      path,
      attributes.filter(({ name }) => name !== CAPABILITY && (hasGroup || name !== ACCESS_ACL)),
    );
    setHostOwnership(fd, { mode: hasGroup ? mode : mode & (0o707 | ((mode & 7) << 3)) });
    return fd;
  } catch (error) {
    fs.closeSync(fd);
    removeIfPresent(path);
    throw error;
  }
}

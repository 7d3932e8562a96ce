import { UsageError } from "./usage-error";

/** Parses UID, UID:GID or :GID. The host's user names do not apply inside an image, so only "root" is accepted. */
export function parseOwner(text: string): { uid?: number; gid?: number } {
  const [, uid, gid] = /^(\d+)?(?::(\d+))?$/.exec(text.replaceAll(/\broot\b/g, "0")) ?? [];
  if ((uid ?? gid) === undefined) throw new UsageError(`"${text}" is not an owner; write numbers, as in 1000:1000`);
  return { ...(uid && { uid: Number(uid) }), ...(gid && { gid: Number(gid) }) };
}

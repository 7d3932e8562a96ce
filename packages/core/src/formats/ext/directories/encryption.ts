import { unsupported } from "../../../base/errors";
import { bufferOf, type Bytes, isDots, quoted } from "../../../base/text";
import type { Directory, Entry, Inodes } from "../../../seam/file-system";
import { hasContent, type Inode } from "../../../seam/inode";
import type { ExtAttributes } from "../attributes/attributes";
import type { ExtContext } from "../context";

const NONCE_BYTES = 16;
const CONTEXT_BYTES_BY_VERSION: Readonly<Record<number, number>> = { 1: 28, 2: 40 };
const SHORTEST_CIPHERTEXT = 16;
const MAX_NAME_BYTES = 255;

/** Which key and ciphers an inode uses: its context, less the nonce that is its own. */
function policyOf(attributes: ExtAttributes, inode: Inode): string | undefined {
  return attributes.encryptionContext(inode)?.subarray(0, -NONCE_BYTES).toString("hex");
}

/** A version that is not known here may have any length. */
export function contextFault(attributes: ExtAttributes, inode: Inode): string | undefined {
  const context = attributes.encryptionContext(inode);
  if (!context) return "is encrypted, but has no encryption context";
  const isSound = Boolean(context[0]) && context.length === (CONTEXT_BYTES_BY_VERSION[context[0]!] ?? context.length);
  return isSound ? undefined : "has a malformed encryption context";
}

/** Without the key a name is any bytes at all, so it is shown in base64url. */
function opaque(entry: Entry): Entry {
  if (isDots(entry.name)) return entry;
  return { ...entry, name: bufferOf(entry.name).toString("base64url").slice(0, MAX_NAME_BYTES) as Bytes };
}

/** An encrypted directory, which can be listed and checked but not changed. */
export function withOpaqueNames(
  directory: Directory,
  inode: Inode,
  { context, inodes, attributes }: { context: ExtContext; inodes: Inodes; attributes: ExtAttributes },
): Directory {
  const faultOf = ({ name, inode: number }: Entry): string | undefined => {
    if (name.length < SHORTEST_CIPHERTEXT) return "is too short to be encrypted";
    const target = inodes.read(number);
    if (!target || !hasContent(target.type)) return undefined;
    if (!target.encrypted) return `names inode ${number}, which is not encrypted`;
    return policyOf(attributes, target) === policyOf(attributes, inode)
      ? undefined
      : `names inode ${number}, which has another encryption policy`;
  };
  const entries = (thorough?: boolean): Entry[] => {
    const stored = directory.entries(thorough);
    for (const entry of thorough ? stored : []) {
      const fault = !isDots(entry.name) && faultOf(entry);
      const message = `has an entry, ${quoted(opaque(entry).name)}, that ${fault}`;
      if (fault) context.report({ code: "entry-invalid", message, inode: inode.number });
    }
    return stored.map(opaque);
  };
  const refuse = (): never => {
    throw unsupported("is encrypted, so it cannot be changed without its key");
  };
  return {
    entries,
    entriesIn: (logical) => directory.entriesIn(logical)?.map(opaque),
    find: (name) => entries().find((entry) => entry.name === name),
    insert: refuse,
    remove: refuse,
    initialise: refuse,
    setParent: refuse,
    structsIn: (logical, bytes) => directory.structsIn(logical, bytes),
  };
}

import { unsupported } from "../../../base/errors";
import type { Statement } from "../../../base/statement";
import { bufferOf, type Bytes, isDots } from "../../../base/text";
import type { Directory, Entry, Inodes } from "../../../seam/file-system";
import { hasContent, type Inode } from "../../../seam/inode";
import { attributeProblems } from "../../../wording/findings/ext-attributes";
import { extDirectoryProblems } from "../../../wording/findings/ext-directories";
import type { ExtAttributes } from "../attributes/attributes";
import type { ExtContext } from "../context";

const NONCE_BYTES = 16;
const CONTEXT_BYTES_BY_VERSION: Readonly<Record<number, number>> = { 1: 28, 2: 40 };
const SHORTEST_CIPHERTEXT = 16;
const MAX_NAME_BYTES = 255;

/** Returns the key and ciphers that an inode uses: its encryption context without the inode's own nonce. */
function policyOf(attributes: ExtAttributes, inode: Inode): string | undefined {
  return attributes.encryptionContext(inode)?.subarray(0, -NONCE_BYTES).toString("hex");
}

/** Checks the length of the encryption context. A context of an unknown version may have any length. */
export function contextFault(attributes: ExtAttributes, inode: Inode): Statement | undefined {
  const context = attributes.encryptionContext(inode);
  if (!context) return attributeProblems.noEncryptionContext();
  const isValid = Boolean(context[0]) && context.length === (CONTEXT_BYTES_BY_VERSION[context[0]!] ?? context.length);
  return isValid ? undefined : attributeProblems.badEncryptionContext();
}

/** An encrypted name can contain any byte, so it is shown in base64url. */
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
  const faultOf = (entry: Entry): Statement | undefined => {
    const number = entry.inode;
    if (entry.name.length < SHORTEST_CIPHERTEXT) return extDirectoryProblems.shortCiphertext(opaque(entry).name);
    const target = inodes.read(number);
    if (!target || !hasContent(target.type)) return undefined;
    if (!target.encrypted) return extDirectoryProblems.unencryptedTarget(opaque(entry).name, number);
    return policyOf(attributes, target) === policyOf(attributes, inode)
      ? undefined
      : extDirectoryProblems.otherPolicy(opaque(entry).name, number);
  };
  const entries = (thorough?: boolean): Entry[] => {
    const stored = directory.entries(thorough);
    for (const entry of thorough ? stored : []) {
      const message = !isDots(entry.name) && faultOf(entry);
      if (message) context.report({ code: "entry-invalid", message, inode: inode.number });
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

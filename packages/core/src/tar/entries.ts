import { withSubject, refusal } from "../base/errors";
import { endOf } from "../base/run-set";
import { BytesField } from "../base/struct";
import { type Bytes, decode, quoted } from "../base/text";
import type { Device } from "../device/device";
import { type FileType, isDevice, PERMISSION_BITS } from "../seam/inode";
import { labelOfNode, type Origin, type TreeNode } from "../transfer/tree";
import { TreeEditor } from "../transfer/tree-editor";
import { requireId } from "../volume/metadata";
import { requireDevice } from "../volume/rules";
import { ArchiveAcls } from "./acls";
import { HARD_LINK, numberIn, TAR_HEADER, TAR_TYPES } from "./header";
import { type Member, MemberReader, wholeNumberIn } from "./members";
import { attributesIn, parsePaxTime } from "./pax";
import { sizeUpTo } from "./spool";

const TYPES = new Map<string, FileType>([
  ...Object.entries(TAR_TYPES).map(([type, letter]): [string, FileType] => [letter, type as FileType]),
  // These are a regular file in the oldest tar format, a contiguous file, a GNU sparse file and a GNU incremental
  // directory.
  ["", "file"],
  ["7", "file"],
  ["S", "file"],
  ["D", "directory"],
]);
const VOLUME_LABEL = "V";
const CONTINUATION = "M";

/** The origin of one archive's nodes. A node's key is the position of its data in the archive. */
function originFor(archive: Device, label: string): Origin {
  return {
    describe: (node) => `${label}: ${decode(node.path)}`,
    locate: ({ key, storedSpans }) =>
      archive.shared && !storedSpans ? { file: archive.shared.file, position: archive.shared.origin + key } : undefined,
    open({ key, storedSpans = [] }) {
      let [index, skipped] = [0, 0];
      const read = (buffer: Buffer, length: number, position: number): number => {
        // Reads come in ascending order, so the total length of the earlier spans is kept from one read to the next.
        while (index < storedSpans.length && position >= endOf(storedSpans[index]!))
          skipped += storedSpans[index++]!.count;
        archive.read(buffer.subarray(0, length), key + skipped + position - (storedSpans[index]?.start ?? 0));
        return length;
      };
      return { read, close: () => {} };
    },
  };
}

function nodeFor(member: Member, origin: Origin): TreeNode {
  const { header, pax, path } = member;
  if (member.type === CONTINUATION)
    throw refusal("EINVAL", "it began in another volume, but multi-volume archives are not supported");
  const stated = TYPES.get(member.type) ?? "file";
  const type = stated === "file" && path.endsWith("/") ? "directory" : stated;
  const number = (key: string, field: BytesField): number =>
    wholeNumberIn(Number(pax.get(key) || numberIn(header, field)), key);
  const mtime = parsePaxTime(pax.get("mtime") || String(numberIn(header, TAR_HEADER.mtime)));
  return {
    name: path,
    type,
    origin,
    path,
    key: member.position,
    size: type === "file" ? member.size : 0,
    metadata: {
      mode: number("mode", TAR_HEADER.mode) & PERMISSION_BITS,
      uid: requireId(number("uid", TAR_HEADER.uid)),
      gid: requireId(number("gid", TAR_HEADER.gid)),
      atime: pax.get("atime") ? parsePaxTime(pax.get("atime")!) : mtime,
      mtime,
    },
    identity: undefined,
    spans: member.spans,
    target: type === "symlink" ? member.link : undefined,
    device: isDevice(type)
      ? requireDevice(number("SCHILY.devmajor", TAR_HEADER.major), number("SCHILY.devminor", TAR_HEADER.minor))
      : undefined,
    attributes: undefined,
    children: type === "directory" ? [] : undefined,
    ...(member.spans && { storedSpans: member.spans }),
  };
}

/** A member of an archive that has been read, but not yet added to a tree. */
export interface Entry {
  readonly path: Bytes;
  readonly names: readonly Bytes[];
  /** Undefined for a hard link, which shares the node of the file that `link` names. */
  readonly node: TreeNode | undefined;
  readonly link: Bytes;
}

/** Counts hard-linked files, to give each an identity. Labels and positions are not unique across archives. */
let linkedFiles = 0;

/** The node for a hard link to `target`. */
export function linkTo(target: TreeNode | undefined, { path, link }: Entry): TreeNode {
  if (!target || target.type === "directory")
    throw refusal("ENOENT", `it is a hard link to ${quoted(link)}, which is not an earlier file in the archive`);
  target.identity ??= `linked member ${++linkedFiles}`;
  return { ...target, path };
}

/** Turns the members of one archive into entries. */
export class EntryReader {
  private readonly acls = new ArchiveAcls();

  constructor(
    private readonly archive: Device,
    private readonly label: string,
    private readonly warn?: (message: string) => void,
  ) {}

  /** Passes each entry to `take`, in order. With `isKnownComplete`, the archive may lack its end marker. */
  read(take: (entry: Entry) => void, isKnownComplete = false): void {
    const { archive, label } = this;
    const origin = originFor(archive, label);
    const members = new MemberReader(archive, isKnownComplete);
    try {
      for (let member = members.next(); member; member = members.next()) {
        if (member.type === VOLUME_LABEL) continue;
        try {
          take(this.entryFor(member, origin));
        } catch (error) {
          throw this.withMemberName(member, error);
        }
      }
      const ignored = members.headerPastEnd();
      if (ignored !== undefined)
        this.warn?.(`${label}: members follow its end marker, from byte ${ignored}, and are left out`);
    } finally {
      // Read to the end of the stream, where its checksum or digest is verified. If that check fails, its error
      // replaces any other error, because corrupt data is the real cause.
      sizeUpTo(archive, Infinity);
    }
  }

  /** Call this when all entries are in the tree, because an ACL may name an account in the tree's own /etc. */
  applyAcls(editor: TreeEditor): void {
    this.acls.apply(editor);
  }

  /** Names the archive and the member in an error. */
  withMemberName({ path }: Pick<Entry, "path">, error: unknown): unknown {
    return withSubject(`${this.label}: ${decode(path)}`, error);
  }

  private entryFor(member: Member, origin: Origin): Entry {
    const { path, link, type, pax } = member;
    const names = TreeEditor.namesOf(path);
    if (type === HARD_LINK) return { path, names, node: undefined, link };
    const node = nodeFor(member, origin);
    this.acls.note(member, node, pax.size > 0 ? attributesIn(pax) : []);
    if (!TYPES.has(type))
      this.warn?.(`${labelOfNode(node)}: is of the unknown type "${type}", and is treated as a regular file`);
    return { path, names, node, link };
  }
}

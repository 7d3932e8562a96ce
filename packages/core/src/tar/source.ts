// tar/: archives, as a source of nodes and as a destination.
import { about, refusal } from "../base/errors";
import { endOf } from "../base/run-set";
import { BytesField } from "../base/struct";
import { type Bytes, decode, quoted } from "../base/text";
import type { Device } from "../device/device";
import { type FileType, isDevice, PERMISSION_BITS } from "../seam/inode";
import { type Exclusion, withoutExcluded } from "../transfer/sources/exclusion";
import { CONTENTS } from "../transfer/sources/sources";
import { bareDirectory, labelOfNode, type Origin, type TreeNode } from "../transfer/tree";
import { type Ground, TreeEditor } from "../transfer/tree-editor";
import { requireId } from "../volume/metadata";
import { requireDevice } from "../volume/rules";
import { ArchiveAcls } from "./acls";
import { HARD_LINK, numberIn, TAR_HEADER, TAR_TYPES } from "./header";
import { type Member, MemberReader, wholeNumberIn } from "./members";
import { attributesIn, parsePaxTime } from "./pax";
import { sizeUpTo } from "./spool";
import { Whiteouts } from "./whiteouts";

const TYPES = new Map<string, FileType>([
  ...Object.entries(TAR_TYPES).map(([type, letter]): [string, FileType] => [letter, type as FileType]),
  // The oldest spelling, a contiguous file, a GNU sparse file and a GNU incremental directory.
  ["", "file"],
  ["7", "file"],
  ["S", "file"],
  ["D", "directory"],
]);
const VOLUME_LABEL = "V";
const CONTINUATION = "M";

/** The nodes of one archive. Their key is where their data starts. */
function originFor(archive: Device, label: string): Origin {
  return {
    describe: (node) => `${label}: ${decode(node.path)}`,
    locate: ({ key, storedSpans }) =>
      archive.shared && !storedSpans ? { file: archive.shared.file, position: archive.shared.origin + key } : undefined,
    open({ key, storedSpans = [] }) {
      let [index, skipped] = [0, 0];
      const read = (buffer: Buffer, length: number, position: number): number => {
        // Reads come in order, so the spans before this one are added up only once.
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
  if (member.type === CONTINUATION) throw refusal("EINVAL", "it began in another volume, and an archive must be whole");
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

function linkFor(member: Member, find: (names: Bytes[]) => TreeNode | undefined, label: string): TreeNode {
  const target = find(TreeEditor.namesOf(member.link));
  if (!target || target.type === "directory")
    throw refusal("ENOENT", `it is a hard link to ${quoted(member.link)}, which is no earlier file`);
  target.identity ??= `${label}:${target.key}`;
  return { ...target, path: member.path };
}

export interface Extraction {
  readonly warn?: ((message: string) => void) | undefined;
  readonly excludes?: Exclusion | undefined;
  readonly ground?: Ground | undefined;
}

/** Reads archives into one tree, as extracting them into an empty directory would leave things. */
export class Extractor {
  private readonly editor: TreeEditor;
  /** By path, as a later member may be a hard link to one. */
  private readonly excluded = new Map<string, TreeNode>();

  constructor(
    label: string,
    private readonly options: Extraction,
  ) {
    this.editor = new TreeEditor(bareDirectory(CONTENTS, [], label), label, options.ground);
  }

  /** A container's layer has whiteouts, and its digest vouches for its end. */
  add(archive: Device, label: string, isLayer = false): this {
    try {
      this.addMembers(archive, label, isLayer);
    } finally {
      // A checksum or digest comes at a stream's end, and if it is wrong, that is the cause of any other fault.
      sizeUpTo(archive, Infinity);
    }
    return this;
  }

  private addMembers(archive: Device, label: string, isLayer: boolean): void {
    const { editor, excluded } = this;
    const { warn } = this.options;
    const origin = originFor(archive, label);
    const members = new MemberReader(archive, isLayer);
    const acls = new ArchiveAcls();
    const whiteouts = isLayer ? new Whiteouts(editor) : undefined;
    const find = (names: Bytes[]): TreeNode | undefined => editor.find(names) ?? excluded.get(names.join("/"));
    for (let member = members.next(); member; member = members.next()) {
      if (member.type === VOLUME_LABEL) continue;
      try {
        const names = TreeEditor.namesOf(member.path);
        if (whiteouts?.apply(names)) continue;
        const isLink = member.type === HARD_LINK;
        const node = isLink ? linkFor(member, find, label) : nodeFor(member, origin);
        if (!isLink) acls.note(member, node, member.pax.size > 0 ? attributesIn(member.pax) : []);
        if (this.excludes(names, node)) excluded.set(names.join("/"), node);
        else editor.put(names, node);
        whiteouts?.spare(names);
        if (!isLink && !TYPES.has(member.type))
          warn?.(`${labelOfNode(node)}: is of the unknown type "${member.type}", and is taken as a file`);
      } catch (error) {
        throw about(`${label}: ${decode(member.path)}`, error);
      }
    }
    const ignored = members.headerPastEnd();
    if (ignored !== undefined)
      warn?.(`${label}: members follow its end marker, from byte ${ignored}, and are left out`);
    acls.apply(editor);
  }

  finish(): TreeNode {
    const { editor } = this;
    const top = editor.finish();
    // A member may have reached an excluded place through a symlink.
    editor.root.children = withoutExcluded(editor.root.children!, this.options.excludes);
    return top;
  }

  private excludes(names: readonly Bytes[], { type }: TreeNode): boolean {
    const { excludes } = this.options;
    return (
      excludes !== undefined &&
      names.some((_, index) => excludes(names.slice(0, index + 1), type === "directory" || index + 1 < names.length))
    );
  }
}

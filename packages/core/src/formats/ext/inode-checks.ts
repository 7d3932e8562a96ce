import { GIB } from "../../base/quantities";
import type { Content } from "../../seam/file-system";
import { hasContent, type Inode, typeOfMode } from "../../seam/inode";
import type { Remedy } from "../../seam/problem";
import { ExtAttributes } from "./attributes";
import { blockMapShape, Contents } from "./content";
import { type ExtContext, hasFlag, setFlag } from "./context";
import { extentsDespiteHeader, headerFault, roomInInode, writeNode } from "./extent-nodes";
import type { Features } from "./features";
import { isFastSymlink } from "./inode-codec";
import { resizeInodeFault } from "./resize-inode";
import { BLOCK_AREA, EXTRA_BYTES, INODE, INODE_FLAGS, RESERVED_INODES, SMALL_INODE_BYTES } from "./structs";

const { fields } = INODE;

/** A rule about one inode. If `mend` is given, it is applied to the copy in memory, which repair then writes. */
interface InodeRule {
  readonly message: string;
  isBroken(inode: Inode, context: ExtContext): boolean;
  mend?(inode: Inode, context: ExtContext): void;
}

function strayFlag(
  flag: keyof typeof INODE_FLAGS,
  isAllowed: (inode: Inode, features: Features) => boolean,
): InodeRule {
  return {
    message: `has the ${flag} flag, which it may not have`,
    isBroken: (inode, { features }) => hasFlag(inode.raw, flag) && !isAllowed(inode, features),
    mend: ({ raw }) => setFlag(raw, flag, false),
  };
}

function strayField(
  name: "dtime" | "faddr" | "blocks_high" | "file_acl_high",
  isAllowed: (context: ExtContext) => boolean = () => false,
): InodeRule {
  return {
    message: `is in use, but has its ${name} field set`,
    isBroken: ({ raw }, context) => fields[name].get(raw) !== 0 && !isAllowed(context),
    mend: ({ raw }) => fields[name].set(raw, 0),
  };
}

const isOrdinary = ({ type }: Inode): boolean => type === "file" || type === "directory";
/** The Hurd has other uses for these bytes. */
const isHurd = ({ geometry }: ExtContext): boolean => geometry.stored.creator_os === 1;

const RULES: readonly InodeRule[] = [
  strayField("dtime"),
  strayField("faddr"),
  strayField("blocks_high", (context) => context.features.has("huge_file") || isHurd(context)),
  strayField("file_acl_high", isHurd),
  strayFlag("index", ({ type }, features) => type === "directory" && features.has("dir_index")),
  strayFlag("imagic", () => false),
  strayFlag("casefold", () => false),
  strayFlag("encrypted", () => false),
  strayFlag("immutable", isOrdinary),
  strayFlag("append_only", isOrdinary),
  strayFlag("inline_data", ({ type }, features) => hasContent(type) && features.has("inline_data")),
  strayFlag("extents", ({ type, raw }) => hasContent(type) && !hasFlag(raw, "inline_data") && !isFastSymlink(raw)),
  {
    message: "holds an extent tree, but lacks the extents flag",
    isBroken: ({ type, raw }, { features }) =>
      features.has("extent") &&
      hasContent(type) &&
      !hasFlag(raw, "extents") &&
      !hasFlag(raw, "inline_data") &&
      !isFastSymlink(raw) &&
      headerFault(roomInInode(raw), undefined) === undefined,
    mend: ({ raw }) => setFlag(raw, "extents", true),
  },
  {
    message: "has an extent root whose header is wrong, though its extents are sound",
    isBroken: (inode, { blockCount }) =>
      hasFlag(inode.raw, "extents") &&
      headerFault(roomInInode(inode.raw), undefined) !== undefined &&
      extentsDespiteHeader(inode, blockCount) !== undefined,
    mend: (inode, { blockCount }) =>
      writeNode(roomInInode(inode.raw), { depth: 0, items: extentsDespiteHeader(inode, blockCount)! }),
  },
  {
    message: "uses extents, but that feature is off",
    isBroken: ({ raw }, { features }) => hasFlag(raw, "extents") && !features.has("extent"),
  },
  {
    message: "is 2 GiB or larger, but large_file is off",
    isBroken: ({ type, size }, { features }) => type === "file" && size >= 2 * GIB && !features.has("large_file"),
    mend: () => {},
  },
  {
    message: "has a size, but is of a type that holds nothing",
    isBroken: ({ type, size }) => !hasContent(type) && size !== 0,
    mend: (inode) => (inode.size = 0),
  },
  {
    message: "has an impossible extra_isize",
    isBroken: ({ raw }) =>
      raw.length > SMALL_INODE_BYTES &&
      (fields.extra_isize.get(raw) % 4 !== 0 || SMALL_INODE_BYTES + fields.extra_isize.get(raw) > raw.length),
    mend: ({ raw }) => fields.extra_isize.set(raw, EXTRA_BYTES),
  },
  {
    message: "names an attribute block that cannot exist",
    isBroken: ({ raw }, { blockCount, features }) =>
      fields.file_acl.get(raw) >= (features.has("ext_attr") ? blockCount : 1),
    mend: ({ raw }) => fields.file_acl.set(raw, 0),
  },
];

const RULED_FLAGS = Object.values(INODE_FLAGS).reduce<number>((all, flag) => all | flag, 0);

/** Nearly every inode is a small file with nothing unusual set, which no rule above can fault. */
function isPlain({ type, size, raw }: Inode, { features }: ExtContext): boolean {
  const flags = fields.flags.get(raw) & RULED_FLAGS;
  const rare =
    fields.dtime.get(raw) |
    fields.faddr.get(raw) |
    fields.blocks_high.get(raw) |
    fields.file_acl_high.get(raw) |
    fields.file_acl.get(raw);
  const hasUsualFlags = features.has("extent")
    ? flags === INODE_FLAGS.extents && headerFault(roomInInode(raw), undefined) === undefined
    : flags === 0;
  const hasUsualEnd = raw.length === SMALL_INODE_BYTES || fields.extra_isize.get(raw) === EXTRA_BYTES;
  return type === "file" && size < 2 * GIB && rare === 0 && hasUsualFlags && hasUsualEnd;
}

/** The reserved inodes are the format's own, so a fault in one has no remedy here. */
function reservedInodeFault(context: ExtContext, inode: Inode, content: Content): string | undefined {
  const { badBlocks, bootLoader, resize, journal } = RESERVED_INODES;
  const { geometry, features, disk } = context;
  const { number, raw } = inode;
  const mode = fields.mode.get(raw);
  const dtime = fields.dtime.get(raw);
  if (dtime > 0 && dtime < geometry.stored.inodes_count) return "is reserved, but is linked into the orphan list";
  if ((["index", "casefold", "inline_data"] as const).some((flag) => hasFlag(raw, flag)))
    return "is reserved, and has a flag that it may not have";
  if (number === badBlocks)
    return mode + inode.uid + inode.gid + inode.links + fields.file_acl.get(raw) > 0
      ? "lists bad blocks, but has a mode or an owner"
      : undefined;
  if (!hasFlag(raw, "extents") && inode.size > blockMapShape(disk.blockSize).maxBlocks * disk.blockSize)
    return `is reserved, and has the impossible size ${inode.size}`;
  if (number === resize) return resizeInodeFault(context, inode);

  const mayBeUsed =
    number >= geometry.firstInode || number === bootLoader || (number === journal && features.has("has_journal"));
  const isQuota = number === 3 || number === 4;
  const hasLinks = inode.links > 0 && (isQuota || number === journal);
  if (
    typeOfMode(mode) === "directory" ||
    (!mayBeUsed && (mode !== 0 || hasLinks || (isQuota && fields.direct.at(raw, 0) !== 0)))
  )
    return "is reserved, but is in use";
  let [held, end] = [0, 0];
  content.walk({
    data: (run) => ([held, end] = [held + run.count, run.logical + run.count]),
    mapping: () => ++held > 0,
  });
  return held === inode.blocks && (end - 1) * disk.blockSize <= inode.size
    ? undefined
    : `is reserved, and its size or block count does not match its ${held} blocks`;
}

/** The rules that only a checker looks at. */
export function checkInode(context: ExtContext, inode: Inode, contents: Contents): void {
  const report = (message: string, remedy?: Remedy): void =>
    context.report({ code: "inode-invalid", message, inode: inode.number, remedy });
  if (inode.system) {
    const fault = reservedInodeFault(context, inode, contents.of(inode));
    if (fault) report(fault);
    return;
  }
  for (const rule of isPlain(inode, context) ? [] : RULES) {
    if (!rule.isBroken(inode, context)) continue;
    report(rule.message, rule.mend && "inode");
    rule.mend?.(inode, context);
  }
  if (inode.type === "symlink") checkSymlink(context, inode, contents.of(inode));
}

/** The attribute "system.data" and the flag go together. Trusting a lost flag would read the data as pointers. */
export function checkInlineFlag({ features, report }: ExtContext, inode: Inode, attributes: ExtAttributes): void {
  const { raw, number } = inode;
  if (!features.has("inline_data")) return;
  const hasAttribute = attributes.inlineData(inode) !== undefined;
  if (hasFlag(raw, "inline_data")) {
    if (!hasAttribute)
      report({ code: "inode-invalid", message: 'is inline, but lacks the attribute "system.data"', inode: number });
  } else if (hasAttribute && !inode.system && inode.size > 0 && inode.blocks === 0 && !hasFlag(raw, "extents")) {
    report({
      code: "inode-invalid",
      message: "holds inline data, but lacks that flag",
      inode: number,
      remedy: "inode",
    });
    setFlag(raw, "inline_data", true);
  }
}

/** The kernel reads a target as a C string, and expects a short one in the inode. */
function checkSymlink({ disk, report }: ExtContext, { number, size, raw }: Inode, content: Content): void {
  if (hasFlag(raw, "inline_data") || size === 0 || size >= disk.blockSize) return;
  const [run] = content.runs(0, 1);
  const bytes = content.inline ?? (run && disk.view(run.start));
  const isMisplaced = size < BLOCK_AREA.size && !content.inline;
  if (!bytes || (bytes[size] === 0 && !isMisplaced)) return;
  const message = isMisplaced
    ? "is a short symlink, but keeps its target in a block"
    : `is a symlink whose target does not end at its size of ${size}`;
  report({ code: "inode-invalid", message, inode: number, remedy: "size" });
}

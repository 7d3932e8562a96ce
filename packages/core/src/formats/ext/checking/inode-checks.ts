// The rules for a single ext inode that only the checker applies. Each rule has its correction beside it.
import { GIB } from "../../../base/quantities";
import type { Statement } from "../../../base/statement";
import { hasContent, type Inode, typeOfMode } from "../../../seam/inode";
import type { FindingCode } from "../../../seam/problem";
import { OWN_BLOCK, type Site } from "../../../seam/site";
import { valueInodeProblems } from "../../../wording/findings/ext-attributes";
import { extInodeProblems } from "../../../wording/findings/ext-inodes";
import type { ExtAttributes } from "../attributes/attributes";
import { type ExtContext, hasFlag, setFlag } from "../context";
import { contextFault } from "../directories/encryption";
import type { Feature, Features } from "../features";
import { noteFeatures } from "../flagged-features";
import { isFastSymlink, translatorOf } from "../inodes/inode-codec";
import { blockMapShape, type Contents } from "../mapping/content";
import { hasExtentHeader, roomInInode, writeNode } from "../mapping/extent-nodes";
import {
  ATTRIBUTE_MAGIC,
  BLOCK_AREA,
  CREATOR_HURD,
  EXTRA_BYTES,
  INODE,
  INODE_FLAGS,
  SMALL_INODE_BYTES,
} from "../structs";
import { holdsBlockMap, rootDespiteHeader } from "./block-area";
import { checkLargeSize, checkSymlink, endsWithBlockPastSize } from "./size-checks";

const { fields } = INODE;

export interface RuleContext extends ExtContext {
  readonly attributes: ExtAttributes;
  readonly contents: Contents;
  /** The features that the inodes checked so far depend on. */
  readonly featuresInUse: Set<Feature>;
}

/**
 * A rule about one inode. `repair` corrects the copy in memory, and only a repair run writes that copy to the image.
 */
interface InodeRule {
  readonly code?: FindingCode;
  readonly site: Site;
  /** Set if e2fsck accepts such an inode. `repair` must then change neither the inode's content nor its blocks. */
  readonly warning?: true;
  isBroken(inode: Inode, context: RuleContext): boolean;
  /** Called before `repair`, so it sees the wrong values. */
  message(inode: Inode, context: RuleContext): Statement;
  repair(inode: Inode, context: RuleContext): void;
}

/**
 * Infers extra_isize from the position of the attributes' magic number. Without attributes, returns the usual value.
 */
function likelyExtraSize(raw: Buffer): number {
  for (let at = SMALL_INODE_BYTES + 4; at + 4 <= raw.length; at += 4) {
    if (raw.readUInt32LE(at) === ATTRIBUTE_MAGIC) return at - SMALL_INODE_BYTES;
  }
  return EXTRA_BYTES;
}

function forbiddenFlag(
  flag: keyof typeof INODE_FLAGS,
  isAllowed: (inode: Inode, features: Features) => boolean,
): InodeRule {
  return {
    message: () => extInodeProblems.forbiddenFlag(flag),
    site: { field: "flags", expected: `no ${flag}` },
    isBroken: (inode, { features }) => hasFlag(inode.raw, flag) && !isAllowed(inode, features),
    repair: ({ raw }) => setFlag(raw, flag, false),
  };
}

function zeroField(
  name: "dtime" | "faddr" | "blocks_high" | "file_acl_high",
  isAllowed: (context: ExtContext) => boolean = () => false,
): InodeRule {
  return {
    message: ({ raw }) => extInodeProblems.fieldNotZero(name, fields[name].get(raw)),
    site: { field: name, expected: 0 },
    isBroken: ({ raw }, context) => fields[name].get(raw) !== 0 && !isAllowed(context),
    repair: ({ raw }) => fields[name].set(raw, 0),
  };
}

const isOrdinary = ({ type }: Inode): boolean => type === "file" || type === "directory";
/** The Hurd uses some fields of an inode for other purposes. */
const isHurd = ({ geometry }: ExtContext): boolean => geometry.stored.creator_os === CREATOR_HURD;

/**
 * The order matters, because each rule sees the inode as the earlier rules have corrected it.
 *
 * Inodes that the fast path accepts never reach these rules. EACH RULE MUST THEREFORE BE MIRRORED in fast-inodes.ts,
 * which has to reject every inode that breaks the rule. test/ext/fast-path.test.ts compares the two paths.
 */
const RULES: readonly InodeRule[] = [
  {
    message: ({ raw }) => extInodeProblems.extraSize(fields.extra_isize.get(raw)),
    site: { field: "extra_isize", expected: EXTRA_BYTES },
    isBroken: ({ raw }) =>
      raw.length > SMALL_INODE_BYTES &&
      (fields.extra_isize.get(raw) % 4 !== 0 || SMALL_INODE_BYTES + fields.extra_isize.get(raw) > raw.length),
    repair: ({ raw }) => fields.extra_isize.set(raw, likelyExtraSize(raw)),
  },
  zeroField("dtime"),
  zeroField("faddr"),
  zeroField("blocks_high", (context) => context.features.has("huge_file") || isHurd(context)),
  zeroField("file_acl_high", isHurd),
  forbiddenFlag("imagic", () => false),
  forbiddenFlag("casefold", ({ type }, features) => type === "directory" && features.has("casefold")),
  forbiddenFlag("encrypted", (_, features) => features.has("encrypt")),
  { ...forbiddenFlag("ea_inode", ({ system }) => system), warning: true },
  forbiddenFlag("immutable", isOrdinary),
  forbiddenFlag("append_only", isOrdinary),
  {
    message: () => extInodeProblems.notInline(),
    site: { field: "flags", expected: "no inline_data" },
    isBroken: (inode, context) =>
      hasFlag(inode.raw, "inline_data") &&
      (!hasContent(inode.type) ||
        !context.contents.isInline(inode) ||
        holdsBlockMap(inode, context) ||
        (hasExtentHeader(inode.raw) && (inode.blocks > 0 || !context.attributes.inlineData(inode)))),
    repair: ({ raw }) => setFlag(raw, "inline_data", false),
  },
  {
    message: () => extInodeProblems.lacksInlineFlag(),
    site: { field: "flags", expected: "inline_data" },
    isBroken: (inode, { features, attributes }) =>
      features.has("inline_data") &&
      hasContent(inode.type) &&
      !hasFlag(inode.raw, "inline_data") &&
      inode.size > 0 &&
      inode.blocks === 0 &&
      !hasExtentHeader(inode.raw) &&
      attributes.inlineData(inode) !== undefined,
    repair: ({ raw }) => setFlag(raw, "inline_data", true),
  },
  {
    message: () => extInodeProblems.lacksInlineAttribute(),
    site: { field: "flags", expected: "no inline_data" },
    isBroken: (inode, { attributes }) => hasFlag(inode.raw, "inline_data") && !attributes.inlineData(inode),
    repair: (inode, { attributes }) =>
      setFlag(inode.raw, "inline_data", !isFastSymlink(inode.raw) && attributes.addInlineData(inode)),
  },
  {
    message: ({ size }) => extInodeProblems.inlineSize(size),
    site: { field: "size", expected: "the bytes that it holds" },
    isBroken: ({ raw, size }, { disk }) =>
      hasFlag(raw, "inline_data") && size > blockMapShape(disk.blockSize).maxBlocks * disk.blockSize,
    repair: (inode, { contents }) =>
      (inode.size = Math.min(inode.size % 2 ** 32, contents.of(inode).inline?.length ?? 0)),
  },
  forbiddenFlag(
    "index",
    ({ type, raw }, features) => type === "directory" && features.has("dir_index") && !hasFlag(raw, "inline_data"),
  ),
  forbiddenFlag("extents", ({ type, raw }) => hasContent(type) && !hasFlag(raw, "inline_data") && !isFastSymlink(raw)),
  {
    message: () => extInodeProblems.lacksExtentsFlag(),
    site: { field: "flags", expected: "extents" },
    isBroken: ({ type, raw }) =>
      hasContent(type) &&
      !hasFlag(raw, "extents") &&
      !hasFlag(raw, "inline_data") &&
      !isFastSymlink(raw) &&
      hasExtentHeader(raw),
    repair: ({ raw }) => setFlag(raw, "extents", true),
  },
  {
    message: () => extInodeProblems.notExtents(),
    site: { field: "flags", expected: "no extents" },
    isBroken: (inode, context) =>
      hasFlag(inode.raw, "extents") &&
      !hasExtentHeader(inode.raw) &&
      (holdsBlockMap(inode, context) ||
        (!context.features.has("extent") && !rootDespiteHeader(inode, context)?.items.length)),
    repair: ({ raw }) => setFlag(raw, "extents", false),
  },
  {
    message: () => extInodeProblems.rootHeader(),
    site: { field: BLOCK_AREA.offset, expected: "a valid header" },
    isBroken: (inode, context) =>
      hasFlag(inode.raw, "extents") && !hasExtentHeader(inode.raw) && rootDespiteHeader(inode, context) !== undefined,
    repair: (inode, context) => writeNode(roomInInode(inode.raw), rootDespiteHeader(inode, context)!),
  },
  {
    code: "size-mismatch",
    message: ({ size }) => extInodeProblems.blockAtSize(size),
    site: { field: "size", expected: "a size that includes its last block" },
    isBroken: endsWithBlockPastSize,
    repair: (inode, { disk }) => (inode.size += disk.blockSize),
  },
  {
    code: "count-wrong",
    message: ({ blocks }) => extInodeProblems.inlineSymlinkBlocks(blocks),
    site: { field: "blocks", expected: 0 },
    warning: true,
    isBroken: (inode, { attributes }) =>
      inode.type === "symlink" &&
      hasFlag(inode.raw, "inline_data") &&
      inode.blocks !== 0 &&
      !attributes.stored(inode).some(({ valueInode }) => valueInode),
    repair: (inode) => (inode.blocks = 0),
  },
  {
    message: ({ size }) => extInodeProblems.sizeWithoutContent(size),
    site: { field: "size", expected: 0 },
    isBroken: ({ type, size }) => !hasContent(type) && size !== 0,
    repair: (inode) => (inode.size = 0),
  },
  {
    message: ({ raw }, { blockCount }) =>
      extInodeProblems.attributeBlockOutOfRange(fields.file_acl.get(raw), blockCount),
    site: { field: "file_acl", expected: "an attribute block, or 0" },
    isBroken: ({ raw }, { blockCount }) => fields.file_acl.get(raw) >= blockCount,
    repair: ({ raw }) => fields.file_acl.set(raw, 0),
  },
  {
    code: "attributes-invalid",
    message: ({ raw }) => extInodeProblems.notAttributeBlock(fields.file_acl.get(raw)),
    site: { field: "file_acl", expected: "an attribute block, or 0" },
    isBroken: ({ raw }, { attributes }) =>
      fields.file_acl.get(raw) !== 0 && !attributes.isAttributeBlock(fields.file_acl.get(raw)),
    repair: ({ raw }) => fields.file_acl.set(raw, 0),
  },
  {
    message: ({ raw }, context) => extInodeProblems.translatorBlock(translatorOf(context, raw)),
    site: { field: "version", expected: OWN_BLOCK },
    isBroken: ({ raw }, context) => {
      const block = translatorOf(context, raw);
      return block !== 0 && (block >= context.blockCount || context.isFixed(block));
    },
    repair: ({ raw }) => fields.version.set(raw, 0),
  },
];

/** Returns the first problem of an inode that holds an attribute's value. */
export function valueInodeFault(context: RuleContext, inode: Inode): Statement | undefined {
  const mode = fields.mode.get(inode.raw);
  if (!["file", "symlink"].includes(typeOfMode(mode))) return valueInodeProblems.type(mode);
  if (inode.links !== 1) return valueInodeProblems.links(inode.links);
  if (inode.size >= 2 ** 32 * context.disk.blockSize) return valueInodeProblems.size(inode.size);
  return RULES.find((rule) => !rule.warning && rule.isBroken(inode, context))?.message(inode, context);
}

/** Reports and corrects the problems of an inode that is not reserved for the file system's own use. */
export function checkInode(context: RuleContext, inode: Inode): void {
  for (const rule of RULES) {
    if (!rule.isBroken(inode, context)) continue;
    const { code = "inode-invalid", site, warning } = rule;
    const message = rule.message(inode, context);
    context.report({ code, message, site, warning, inode: inode.number, remedy: "inode" });
    rule.repair(inode, context);
  }
  noteFeatures(context, inode);
  const message = inode.encrypted && contextFault(context.attributes, inode);
  if (message) context.report({ code: "attributes-invalid", message, inode: inode.number });
  if (inode.type === "file" && inode.size > 2 * GIB) checkLargeSize(context, inode);
  if (inode.type === "symlink" && !inode.encrypted) checkSymlink(context, inode, context.contents.of(inode));
}

import { GIB } from "../../../base/quantities";
import { PointerTree } from "../../../parts/mapping/pointer-tree";
import type { Content } from "../../../seam/file-system";
import { hasContent, type Inode, typeOfMode } from "../../../seam/inode";
import { type FindingCode, ignoreDamage, type Report } from "../../../seam/problem";
import { OWN_BLOCK, type Site } from "../../../seam/site";
import type { ExtAttributes } from "../attributes/attributes";
import { type ExtContext, hasFlag, setFlag } from "../context";
import { contextFault } from "../directories/encryption";
import type { Feature, Features } from "../features";
import { isFastSymlink, translatorOf } from "../inodes/inode-codec";
import { maxFileSize } from "../limits";
import { blockMapShape, type Contents } from "../mapping/content";
import {
  type ExtentNode,
  headerFault,
  itemsDespiteHeader,
  readNode,
  roomInInode,
  writeNode,
} from "../mapping/extent-nodes";
import { ExtentTree } from "../mapping/extent-tree";
import {
  ATTRIBUTE_MAGIC,
  BLOCK_AREA,
  CREATOR_HURD,
  EXTENT_HEADER,
  EXTRA_BYTES,
  INODE,
  INODE_FLAGS,
  SMALL_INODE_BYTES,
} from "../structs";

const { fields } = INODE;

export interface RuleContext extends ExtContext {
  readonly attributes: ExtAttributes;
  readonly contents: Contents;
  /** The features that the inodes checked so far depend on. */
  readonly featuresInUse: Set<Feature>;
}

/** A rule about one inode. `mend` is applied to the copy in memory, which repair then writes. */
interface InodeRule {
  readonly code?: FindingCode;
  readonly message: string;
  readonly site: Site;
  /** e2fsck accepts such an inode. The remedy must then change neither its content nor its blocks. */
  readonly warning?: true;
  isBroken(inode: Inode, context: RuleContext): boolean;
  mend(inode: Inode, context: RuleContext): void;
}

const hasExtentHeader = (raw: Buffer): boolean => headerFault(roomInInode(raw), undefined) === undefined;

/** Whether a reading of the block area meets no fault, and finds just the blocks that the inode records. */
function accountsForBlocks(inode: Inode, context: ExtContext, open: (context: ExtContext) => Content): boolean {
  let [held, isSound] = [0, true];
  open({ ...context, report: () => (isSound = false) }).walk({
    data: (run) => (held += run.count),
    mapping: () => ++held <= inode.blocks,
  });
  return isSound && held === inode.blocks;
}

function holdsBlockMap(inode: Inode, context: ExtContext): boolean {
  const shape = blockMapShape(context.disk.blockSize);
  return inode.blocks > 0 && accountsForBlocks(inode, context, (quiet) => new PointerTree(quiet, inode, shape));
}

/** The root that an inode holds under an unsound header, if its items account for the inode's blocks. */
function rootDespiteHeader(inode: Inode, context: ExtContext): Pick<ExtentNode, "depth" | "items"> | undefined {
  const { disk, blockCount } = context;
  const room = roomInInode(inode.raw);
  const [index] = itemsDespiteHeader(room, 1, blockCount);
  const child = index && { bytes: disk.view(index.start), offset: 0, size: disk.blockSize };
  const depths = child && !headerFault(child, undefined) ? [0, readNode(child, index.start).depth + 1] : [0];
  const roots = depths.flatMap((depth) => {
    const items = itemsDespiteHeader(room, depth, blockCount);
    return items.map((_, last) => ({ depth, items: items.slice(0, last + 1) }));
  });
  if (inode.blocks === 0 && inode.size === 0) return { depth: 0, items: [] };
  return roots.find((root) => {
    const raw = Buffer.from(inode.raw);
    writeNode(roomInInode(raw), root);
    return accountsForBlocks(inode, context, (quiet) => new ExtentTree(quiet, { ...inode, raw }));
  });
}

/** Where the attributes that follow an inode's fields begin, or else the usual end. */
function likelyExtraSize(raw: Buffer): number {
  for (let at = SMALL_INODE_BYTES + 4; at + 4 <= raw.length; at += 4) {
    if (raw.readUInt32LE(at) === ATTRIBUTE_MAGIC) return at - SMALL_INODE_BYTES;
  }
  return EXTRA_BYTES;
}

/** A file may have one block that starts at its size, but e2fsck allows that only if its extents fit in the inode. */
function endsWithBlockPastSize(inode: Inode, context: ExtContext): boolean {
  const { type, raw, size } = inode;
  const logical = size / context.disk.blockSize;
  if (type !== "file" || size === 0 || !Number.isInteger(logical) || !hasFlag(raw, "extents")) return false;
  if (EXTENT_HEADER.fields.depth.get(raw, BLOCK_AREA.offset) === 0) return false;
  const tree = new ExtentTree({ ...context, report: ignoreDamage }, inode);
  const last = tree.runs(logical, Infinity).findLast((run) => !run.unwritten);
  return last !== undefined && last.logical + last.count === logical + 1 && !tree.extendsPastSize;
}

function strayFlag(
  flag: keyof typeof INODE_FLAGS,
  isAllowed: (inode: Inode, features: Features) => boolean,
): InodeRule {
  return {
    message: `has the ${flag} flag, which it may not have`,
    site: { field: "flags", expected: `no ${flag}` },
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
    site: { field: name, expected: 0 },
    isBroken: ({ raw }, context) => fields[name].get(raw) !== 0 && !isAllowed(context),
    mend: ({ raw }) => fields[name].set(raw, 0),
  };
}

const isOrdinary = ({ type }: Inode): boolean => type === "file" || type === "directory";
/** The Hurd has other uses for these bytes. */
const isHurd = ({ geometry }: ExtContext): boolean => geometry.stored.creator_os === CREATOR_HURD;

/** In order: each sees the inode as those before it have left it. */
const RULES: readonly InodeRule[] = [
  {
    message: "has an impossible extra_isize",
    site: { field: "extra_isize", expected: EXTRA_BYTES },
    isBroken: ({ raw }) =>
      raw.length > SMALL_INODE_BYTES &&
      (fields.extra_isize.get(raw) % 4 !== 0 || SMALL_INODE_BYTES + fields.extra_isize.get(raw) > raw.length),
    mend: ({ raw }) => fields.extra_isize.set(raw, likelyExtraSize(raw)),
  },
  strayField("dtime"),
  strayField("faddr"),
  strayField("blocks_high", (context) => context.features.has("huge_file") || isHurd(context)),
  strayField("file_acl_high", isHurd),
  strayFlag("imagic", () => false),
  strayFlag("casefold", ({ type }, features) => type === "directory" && features.has("casefold")),
  strayFlag("encrypted", (_, features) => features.has("encrypt")),
  { ...strayFlag("ea_inode", ({ system }) => system), warning: true },
  strayFlag("immutable", isOrdinary),
  strayFlag("append_only", isOrdinary),
  {
    message: "has the inline_data flag, though it holds blocks or can hold nothing",
    site: { field: "flags", expected: "no inline_data" },
    isBroken: (inode, context) =>
      hasFlag(inode.raw, "inline_data") &&
      (!hasContent(inode.type) ||
        !context.contents.isInline(inode) ||
        holdsBlockMap(inode, context) ||
        (hasExtentHeader(inode.raw) && (inode.blocks > 0 || !context.attributes.inlineData(inode)))),
    mend: ({ raw }) => setFlag(raw, "inline_data", false),
  },
  {
    message: "holds inline data, but lacks that flag",
    site: { field: "flags", expected: "inline_data" },
    isBroken: (inode, { features, attributes }) =>
      features.has("inline_data") &&
      hasContent(inode.type) &&
      !hasFlag(inode.raw, "inline_data") &&
      inode.size > 0 &&
      inode.blocks === 0 &&
      !hasExtentHeader(inode.raw) &&
      attributes.inlineData(inode) !== undefined,
    mend: ({ raw }) => setFlag(raw, "inline_data", true),
  },
  {
    message: 'is inline, but lacks the attribute "system.data"',
    site: { field: "flags", expected: "no inline_data" },
    isBroken: (inode, { attributes }) => hasFlag(inode.raw, "inline_data") && !attributes.inlineData(inode),
    mend: (inode, { attributes }) =>
      setFlag(inode.raw, "inline_data", !isFastSymlink(inode.raw) && attributes.addInlineData(inode)),
  },
  {
    message: "is inline, but has a size that it could never reach",
    site: { field: "size", expected: "the bytes that it holds" },
    isBroken: ({ raw, size }, { disk }) =>
      hasFlag(raw, "inline_data") && size > blockMapShape(disk.blockSize).maxBlocks * disk.blockSize,
    mend: (inode, { contents }) =>
      (inode.size = Math.min(inode.size % 2 ** 32, contents.of(inode).inline?.length ?? 0)),
  },
  strayFlag(
    "index",
    ({ type, raw }, features) => type === "directory" && features.has("dir_index") && !hasFlag(raw, "inline_data"),
  ),
  strayFlag("extents", ({ type, raw }) => hasContent(type) && !hasFlag(raw, "inline_data") && !isFastSymlink(raw)),
  {
    message: "holds an extent tree, but lacks the extents flag",
    site: { field: "flags", expected: "extents" },
    isBroken: ({ type, raw }) =>
      hasContent(type) &&
      !hasFlag(raw, "extents") &&
      !hasFlag(raw, "inline_data") &&
      !isFastSymlink(raw) &&
      hasExtentHeader(raw),
    mend: ({ raw }) => setFlag(raw, "extents", true),
  },
  {
    message: "has the extents flag, but holds a block map",
    site: { field: "flags", expected: "no extents" },
    isBroken: (inode, context) =>
      hasFlag(inode.raw, "extents") &&
      !hasExtentHeader(inode.raw) &&
      (holdsBlockMap(inode, context) ||
        (!context.features.has("extent") && !rootDespiteHeader(inode, context)?.items.length)),
    mend: ({ raw }) => setFlag(raw, "extents", false),
  },
  {
    message: "has an extent root whose header is wrong, though its extents are sound",
    site: { field: BLOCK_AREA.offset, expected: "a sound header" },
    isBroken: (inode, context) =>
      hasFlag(inode.raw, "extents") && !hasExtentHeader(inode.raw) && rootDespiteHeader(inode, context) !== undefined,
    mend: (inode, context) => writeNode(roomInInode(inode.raw), rootDespiteHeader(inode, context)!),
  },
  {
    code: "size-mismatch",
    message: "has an extent tree with a block of data that starts at its size",
    site: { field: "size", expected: "a size that includes its last block" },
    isBroken: endsWithBlockPastSize,
    mend: (inode, { disk }) => (inode.size += disk.blockSize),
  },
  {
    code: "count-wrong",
    message: "is an inline symlink, but records that it holds blocks",
    site: { field: "blocks", expected: 0 },
    warning: true,
    isBroken: (inode, { attributes }) =>
      inode.type === "symlink" &&
      hasFlag(inode.raw, "inline_data") &&
      inode.blocks !== 0 &&
      !attributes.stored(inode).some(({ valueInode }) => valueInode),
    mend: (inode) => (inode.blocks = 0),
  },
  {
    message: "has a size, but is of a type that holds nothing",
    site: { field: "size", expected: 0 },
    isBroken: ({ type, size }) => !hasContent(type) && size !== 0,
    mend: (inode) => (inode.size = 0),
  },
  {
    message: "names an attribute block that cannot exist",
    site: { field: "file_acl", expected: "an attribute block, or 0" },
    isBroken: ({ raw }, { blockCount }) => fields.file_acl.get(raw) >= blockCount,
    mend: ({ raw }) => fields.file_acl.set(raw, 0),
  },
  {
    code: "attributes-invalid",
    message: "names an attribute block that holds no attributes",
    site: { field: "file_acl", expected: "an attribute block, or 0" },
    isBroken: ({ raw }, { attributes }) =>
      fields.file_acl.get(raw) !== 0 && !attributes.isAttributeBlock(fields.file_acl.get(raw)),
    mend: ({ raw }) => fields.file_acl.set(raw, 0),
  },
  {
    message: "names a translator block that cannot exist",
    site: { field: "version", expected: OWN_BLOCK },
    isBroken: ({ raw }, context) => {
      const block = translatorOf(context, raw);
      return block !== 0 && (block >= context.blockCount || context.isFixed(block));
    },
    mend: ({ raw }) => fields.version.set(raw, 0),
  },
];

/** Features that change only the inodes which have their flag. */
export const FLAGGED_FEATURES = new Map<Feature, keyof typeof INODE_FLAGS>([
  ["encrypt", "encrypted"],
  ["casefold", "casefold"],
  ["ea_inode", "ea_inode"],
  ["verity", "verity"],
]);

export function noteFeatures({ featuresInUse, features }: RuleContext, { raw, type, size, system }: Inode): void {
  for (const [feature, flag] of FLAGGED_FEATURES)
    if (features.has(feature) && hasFlag(raw, flag)) featuresInUse.add(feature);
  if (hasFlag(raw, "extents") && hasExtentHeader(raw)) featuresInUse.add("extent");
  if (system) return;
  if (hasFlag(raw, "inline_data")) featuresInUse.add("inline_data");
  if (fields.file_acl.get(raw) !== 0) featuresInUse.add("ext_attr");
  if (type === "file" && size >= 2 * GIB) featuresInUse.add("large_file");
}

/** The first rule that an inode which holds an attribute's value breaks. */
export function valueInodeFault(context: RuleContext, inode: Inode): string | undefined {
  if (!["file", "symlink"].includes(typeOfMode(fields.mode.get(inode.raw))))
    return "holds an attribute's value, but is no regular file";
  if (inode.links !== 1) return `holds an attribute's value, but records ${inode.links} links`;
  if (inode.size >= 2 ** 32 * context.disk.blockSize)
    return `holds an attribute's value, and has the impossible size ${inode.size}`;
  return RULES.find((rule) => !rule.warning && rule.isBroken(inode, context))?.message;
}

/** The rules that only a checker looks at, for an inode that is not the format's own. */
export function checkInode(context: RuleContext, inode: Inode): void {
  for (const rule of RULES) {
    if (!rule.isBroken(inode, context)) continue;
    const { code = "inode-invalid", message, site, warning } = rule;
    context.report({ code, message, site, warning, inode: inode.number, remedy: "inode" });
    rule.mend(inode, context);
  }
  noteFeatures(context, inode);
  const message = inode.encrypted && contextFault(context.attributes, inode);
  if (message) context.report({ code: "attributes-invalid", message, inode: inode.number });
  if (inode.type === "file" && inode.size > 2 * GIB) checkLargeSize(context, inode);
  if (inode.type === "symlink" && !inode.encrypted) checkSymlink(context, inode, context.contents.of(inode));
}

/**
 * e2fsck accepts any size that the mapping can address, even beyond the largest that the kernel would write, so that is
 * only a warning. The copy in memory is corrected so that the generic check does not report it as an error.
 */
function checkLargeSize({ disk, features, geometry, report }: ExtContext, inode: Inode): void {
  const { blockSize } = disk;
  const largest = maxFileSize(blockSize, features, geometry.stored.rev_level === 0);
  const addressable = hasFlag(inode.raw, "extents")
    ? 2 ** 32 * blockSize - 1
    : blockMapShape(blockSize).maxBlocks * blockSize;
  if (inode.size <= largest || inode.size > addressable) return;
  const message = `has size ${inode.size}, but Linux reads only the first ${largest} bytes`;
  const site = { field: "size", expected: { least: 0, most: largest } };
  report({ code: "size-mismatch", message, site, inode: inode.number, warning: true });
  inode.size = largest;
}

/**
 * e2fsck accepts a NUL in an inline target, and the kernel reads the target up to it, so this is only a warning. The
 * copy in memory is corrected so that the generic check does not report the same NUL as an error.
 */
function checkInlineTarget(report: Report, inode: Inode, target: Buffer): void {
  const length = target.indexOf(0);
  if (length < 0) return;
  const message = `is an inline symlink of size ${inode.size}, but its target has a NUL at byte ${length}`;
  report({
    code: "inode-invalid",
    message,
    site: { field: "size", expected: length },
    inode: inode.number,
    warning: true,
  });
  if (length > 0) inode.size = length;
  else inode.type = "file";
}

/** The kernel reads a target as a C string, and expects a short one in the inode. */
function checkSymlink({ disk, report }: ExtContext, inode: Inode, content: Content): void {
  const { number, size, raw } = inode;
  if (size === 0 || size >= disk.blockSize) return;
  if (hasFlag(raw, "inline_data")) {
    const message = `is an inline symlink of size ${size}, but holds ${content.inline?.length} bytes`;
    const site = { field: "size", expected: content.inline?.length };
    if (size !== site.expected) report({ code: "inode-invalid", message, site, inode: number, remedy: "size" });
    else checkInlineTarget(report, inode, content.inline!);
    return;
  }
  const [run] = content.runs(0, 1);
  const bytes = content.inline ?? (run && disk.view(run.start));
  const isMisplaced = size < BLOCK_AREA.size && !content.inline;
  if (!bytes || (bytes[size] === 0 && !isMisplaced)) return;
  const message = isMisplaced
    ? "is a short symlink, but keeps its target in a block"
    : `is a symlink whose target does not end at its size of ${size}`;
  report({
    code: "inode-invalid",
    message,
    site: { field: "size", expected: bytes.indexOf(0) },
    inode: number,
    remedy: "size",
  });
}

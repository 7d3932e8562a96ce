import { clamp } from "../../base/quantities";
import { Struct, text } from "../../base/struct";
import type { Context } from "../../parts/context";
import { recordBlocksFor, RecordDirectory } from "../../parts/directories/record-directory";
import { SlotDirectory, type SlotShape } from "../../parts/directories/slot-directory";
import type { Content, Directory } from "../../seam/file-system";
import type { Inode, InodeType } from "../../seam/inode";
import type { Limits } from "../../seam/limits";
import {
  type CStruct,
  integerOf,
  type Member,
  memberFor,
  largestValueOf,
  numberFor,
  requireCodes,
  requireSeparate,
  structOf,
  widthOf,
} from "./c-struct";
import type { Constants } from "./constants";
import { InodeShape } from "./inode-shape";
import { Mistake } from "./mistake";
import type { Edition } from "./schema";
import { SINGLE_LINK, UNIX_LINKS } from "../../parts/conventions";
import type { LinkRules } from "../../seam/conventions";

const SIZES = {
  slots: "slots",
  "slots-rounded": "slots",
  blocks: "blocks",
  entries: "entries",
  ignored: "nothing",
} as const;
const LINKS = {
  "subdirectories + 2": UNIX_LINKS,
  "subdirectories + 1": { ...UNIX_LINKS, own: 1 },
  "up to subdirectories + 1": { ...UNIX_LINKS, own: 1, toleratesCount: (stored, actual) => stored < actual },
  one: SINGLE_LINK,
} satisfies Record<string, LinkRules>;

type Values = NonNullable<Edition["directory"]>;

/** The directory format that a description defines. */
export interface DirectoryShape {
  readonly struct: Struct | undefined;
  /** The highest inode that an entry can name. */
  readonly lastInode: number;
  readonly limits: Pick<Limits, "maxNameBytes" | "maxEntries" | "dotEntries">;
  readonly links: LinkRules;
  readonly ignoresSlotsPastSize: boolean;
  /** The number of data blocks that a directory with these names needs. */
  blocksFor(names: readonly string[]): number;
  open(context: Context, inode: Inode, content: Content, typeOf: (inode: number) => InodeType | undefined): Directory;
}

interface DirectoryContext {
  readonly blockSize: number;
  readonly inode: InodeShape;
  readonly isBig: boolean;
  declare(): CStruct;
  readonly constant: Constants["numberOf"];
}

function linksOf({ links }: Values, hasDots: boolean, { inode }: DirectoryContext): LinkRules {
  if (links && links !== "one" && !inode.cells.links)
    throw new Mistake(
      ["directory", "links"],
      "the inode has no field for a link count; name one with links: under inode",
    );
  return LINKS[links ?? (hasDots && inode.cells.links ? "subdirectories + 2" : "one")];
}

function records(values: Values, environment: DirectoryContext): DirectoryShape {
  const { blockSize, inode, isBig } = environment;
  const unusable = (Object.keys(values) as (keyof Values)[]).find(
    (key) => values[key] !== null && !["kind", "type", "links"].includes(key),
  );
  if (unusable)
    throw new Mistake(
      ["directory", unusable],
      `records have ext2's layout, so ${unusable} cannot be chosen; leave it out`,
    );
  if (isBig) throw new Mistake(["directory", "kind"], "records are little-endian; use slots");
  const maxSize = Math.min(inode.pointers.maxBlocks * blockSize, inode.cells.size!.largest);
  return {
    struct: undefined,
    lastInode: 2 ** 32 - 1,
    limits: {
      maxNameBytes: Math.min(255, blockSize - 8),
      maxEntries: Infinity,
      dotEntries: true,
    },
    links: linksOf(values, true, environment),
    ignoresSlotsPastSize: false,
    blocksFor: (names) => recordBlocksFor(names, blockSize),
    open: (context, directory, content) =>
      new RecordDirectory(context, directory, content, maxSize, values.type ? "required" : "none"),
  };
}

/** How a slot shows that it is unused, and what type its inode has. */
function marksOf(
  values: Values,
  declared: CStruct,
  { target, name }: Record<"target" | "name", Member>,
  { constant }: DirectoryContext,
): {
  unused: number | undefined;
  roles: Record<string, string | undefined>;
  marks: (typeOf: (inode: number) => InodeType | undefined) => SlotShape["marks"];
} {
  const [valid, typed] = (["valid", "type"] as const).map((key) =>
    numberFor(declared, ["directory", key], values[key]),
  );
  if (typed && !values.types)
    throw new Mistake(
      ["directory", "type"],
      "the meanings of its values are missing; add them, as in types: { 1: file, 2: directory }",
    );
  requireCodes(["directory", "types"], values.types, typed);
  requireSeparate(declared, [target, name, valid, typed]);
  const [number, validField, typeField] = [integerOf(target), valid && integerOf(valid), typed && integerOf(typed)];
  const vacant = Buffer.alloc(declared.size);
  const isByNumber = !valid && values.unused !== "no-name";
  const mark = isByNumber ? constant(values.unused ?? 0, ["directory", "unused"], { bits: widthOf(target) }) : 0;
  if (!Number.isSafeInteger(mark))
    throw new Mistake(["directory", "unused"], "numbers here are limited to 53 bits; to set all bits, write -1");
  number.set(vacant, mark);
  const unused = isByNumber ? number.get(vacant) : undefined;
  const codes = new Map(
    Object.entries(values.types ?? {}).map(([code, type]): [InodeType, number] => [type, Number(code)]),
  );
  const codeOf = (type: InodeType): number => codes.get(type) ?? codes.get("file") ?? 0;
  return {
    unused,
    roles: { file_type: typed?.name },
    marks: (typeOf) => ({
      vacant,
      isUnused: (bytes, base) => (validField ? validField.get(bytes, base) === 0 : number.get(bytes, base) === unused),
      set(bytes, base, type) {
        validField?.set(bytes, 1, base);
        typeField?.set(bytes, codeOf(type), base);
      },
      wrongType(bytes, base, inode) {
        const [code, type] = [typeField?.get(bytes, base), typeField && typeOf(inode)];
        return code === undefined || !type || code === codeOf(type) ? undefined : (values.types?.[code] ?? "unknown");
      },
    }),
  };
}

function slots(values: Values, environment: DirectoryContext): DirectoryShape {
  const { blockSize, inode, constant } = environment;
  const declared = environment.declare();
  const target = numberFor(declared, ["directory", "inode"], values.inode, [
    "inode",
    "inum",
    "ino",
    "inumber",
    "inode_num",
    "inode_no",
    "inode_number",
  ]);
  const name = memberFor(declared, ["directory", "name"], values.name, ["name", "filename", "file_name", "fname"]);
  if (!target) throw new Mistake(["directory"], "no field holds the inode's number; name it, as in inode: number");
  if (!name || (name.length ?? 0) < 3 || name.type.size !== 1)
    throw new Mistake(["directory"], "no char array of 3 or more holds the name; name one, as in name: text");
  if (2 * declared.size > blockSize)
    throw new Mistake(declared.path, `a slot has ${declared.size} bytes, but two must fit in a block of ${blockSize}`);
  const { unused, roles, marks } = marksOf(values, declared, { target, name }, environment);
  const struct = structOf(
    "directory slot",
    declared,
    { [name.name]: text(name.offset, name.length!) },
    { ...roles, inode: target.name, name: name.name },
  );
  const [sizeCounts, hasDots, perBlock] = [
    SIZES[values.size ?? "slots"],
    values.dots === true,
    Math.floor(blockSize / declared.size),
  ];
  if (
    inode.isBoundedBySize &&
    sizeCounts !== "blocks" &&
    (sizeCounts !== "slots" || blockSize % declared.size !== 0 || values.min_blocks)
  )
    throw new Mistake(
      ["directory", "size"],
      "only the pointers within the size count, so a directory's size must cover all of its blocks; use size: blocks",
    );
  if (values.min_blocks && sizeCounts === "slots" && !hasDots)
    throw new Mistake(
      ["directory", "min_blocks"],
      "an empty directory has no slots, and so no block; use size: blocks or ignored",
    );
  const maxBlocks = Math.min(inode.pointers.maxBlocks, Math.floor(inode.cells.size!.largest / blockSize));
  const maxBlocksWritten = clamp(
    constant(values.max_blocks ?? maxBlocks, ["directory", "max_blocks"], "limit"),
    1,
    maxBlocks,
  );
  const shape: SlotShape = {
    slot: struct,
    maxBlocks,
    maxBlocksWritten,
    sizeCounts,
    hasDots,
    startsWithBlock: values.min_blocks === 1,
    sizeMayOverhang: values.size === "slots-rounded",
    namelessIsUnused: values.unused === "no-name",
  };
  const dots = hasDots ? 2 : 0;
  return {
    struct,
    lastInode: Math.min(largestValueOf(target), unused ? unused - 1 : Infinity),
    limits: {
      maxNameBytes: Math.min(255, name.length! - Number(values.name_ends_in_nul !== false)),
      maxEntries: maxBlocksWritten * perBlock - dots,
      dotEntries: hasDots,
    },
    links: linksOf(values, hasDots, environment),
    ignoresSlotsPastSize: sizeCounts === "slots",
    blocksFor: (names) => Math.max(values.min_blocks ?? 0, Math.ceil((names.length + dots) / perBlock)),
    open: (context, directory, content, typeOf) =>
      new SlotDirectory(context, directory, content, { ...shape, marks: marks(typeOf) }),
  };
}

export function directoryShapeOf(values: Values, environment: DirectoryContext): DirectoryShape {
  return (values.kind === "records" ? records : slots)(values, environment);
}

/** Whether entries that the format needs could not refer to inode 0, because inode number 0 marks an unused entry. */
export function hidesInodeZero({ kind, valid, unused, dots }: Values): boolean {
  return kind === "records" || (dots === true && !valid && (unused ?? 0) === 0);
}

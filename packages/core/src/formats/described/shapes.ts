import { clamp, KIB } from "../../base/quantities";
import { integer, IntegerField } from "../../base/struct";
import { LATEST_DATE } from "../../base/time";
import type { SuperblockShape } from "../../seam/format";
import { BARE_LIMITS, type Limits } from "../../seam/limits";
import { type Expression, parseFormula, requireNames } from "./arithmetic";
import { type CStruct, layOut, type Member, memberFor, numberFor, structOf } from "./c-struct";
import { type DirectoryShape, directoryShapeOf, hidesInodeZero } from "./directory-shape";
import { InodeShape } from "./inode-shape";
import { advice, type KeyPath, Mistake } from "./mistake";
import type { Edition, Formula } from "./schema";

/** What differs with the block size. */
export interface SizedShapes {
  readonly inode: InodeShape;
  readonly directory: DirectoryShape;
  readonly limits: Limits;
}

export interface RegionShape {
  readonly key: string;
  readonly start: Expression | undefined;
  readonly count: Expression | undefined;
  readonly first: Expression | undefined;
  readonly isMarked: boolean;
  readonly isLog: boolean;
}

const STOCK_REGIONS = ["inode_bitmap", "block_bitmap", "inode_table", "data"];
const INPUTS = ["BLOCKS", "INODES", "BLOCK_SIZE", "INODE_SIZE", "NOW"];
const HEAD_BYTES = 64 * KIB;

/** One edition of a description, parsed and checked. Probing needs only its superblock, so the rest waits until it is asked for. */
export class Shapes {
  readonly isBig: boolean;
  readonly blockSizes: readonly number[];
  readonly defaultBlockSize: number;
  readonly declared: CStruct;
  readonly superblock: SuperblockShape;
  readonly members: Partial<Record<"magic" | "block_size" | "free_blocks" | "free_inodes", Member | undefined>>;
  private readonly sized = new Map<number, SizedShapes>();
  private parsed: ReturnType<Shapes["parse"]> | undefined;

  constructor(readonly values: Edition) {
    for (const key of ["block_size", "blocks", "regions"] as const)
      if (!values[key]) throw new Mistake([], `the key ${key} is missing; add it`);
    const size = values.block_size!;
    const own = values.superblock ?? {};
    this.isBig = values.byte_order === "big";
    this.blockSizes = typeof size === "number" ? [size] : size.sizes.toSorted((a, b) => a - b);
    this.defaultBlockSize = typeof size === "number" ? size : (size.default ?? this.blockSizes[0]!);
    if (!this.blockSizes.includes(this.defaultBlockSize))
      throw new Mistake(["block_size", "default"], "it is not among the sizes; add it there");
    const declared = (this.declared = this.declare("superblock", this.defaultBlockSize));
    const hasMagic = own.magic !== undefined && own.magic !== null;
    this.members = {
      magic: hasMagic
        ? memberFor(declared, ["superblock", "magic_field"], own.magic_field, [
            "magic",
            "magic_number",
            "magic_num",
            "signature",
          ])
        : undefined,
      block_size: typeof size === "number" ? undefined : numberFor(declared, ["block_size", "field"], size.field),
      free_blocks: numberFor(declared, ["superblock", "free_blocks"], own.free_blocks, [
        "free_blocks",
        "free_blocks_count",
      ]),
      free_inodes: numberFor(declared, ["superblock", "free_inodes"], own.free_inodes, [
        "free_inodes",
        "free_inodes_count",
      ]),
    };
    const magic = hasMagic ? this.magicOf(own.magic!) : undefined;
    const roles = { magic: this.members.magic?.name, block_size: this.members.block_size?.name };
    const struct = structOf("superblock", declared, magic ? { [roles.magic!]: magic.field } : {}, roles);
    const position = this.constant(own.at ?? 0, ["superblock", "at"], this.defaultBlockSize);
    if (
      position < 0 ||
      position + struct.size > HEAD_BYTES ||
      (position % this.blockSizes[0]!) + struct.size > this.blockSizes[0]!
    )
      throw new Mistake(
        ["superblock", own.at ? "at" : "fields"],
        `its ${struct.size} bytes from byte ${position} must lie in one block, within the first ${HEAD_BYTES} bytes`,
      );
    const blockCount = declared.members.has(String(values.blocks)) ? String(values.blocks) : undefined;
    this.superblock = { struct, position, magics: magic ? [magic.value] : [], blockCount };
  }

  get formulas(): ReturnType<Shapes["parse"]> {
    return (this.parsed ??= this.parse());
  }

  at(blockSize: number): SizedShapes {
    if (!this.sized.has(blockSize)) this.sized.set(blockSize, this.shapesFor(blockSize));
    return this.sized.get(blockSize)!;
  }

  /** Undefined if the name is no constant's. */
  constantNamed(name: string, blockSize: number, depth = 0): number | undefined {
    const constants = this.values.constants ?? {};
    if (name === "BLOCK_SIZE") return blockSize;
    if (depth > 16) throw new Mistake(["constants", name], `${name} is defined by itself; give it a number`);
    return Object.hasOwn(constants, name)
      ? this.constant(constants[name]!, ["constants", name], blockSize, depth + 1)
      : undefined;
  }

  private readonly known = new Map<string, number>();

  private constant(formula: Formula, path: KeyPath, blockSize: number, depth = 0): number {
    const key = `${blockSize} ${formula}`;
    if (!this.known.has(key)) {
      const expression = requireNames(parseFormula(formula, path), [
        ...Object.keys(this.values.constants ?? {}),
        "BLOCK_SIZE",
      ]);
      this.known.set(
        key,
        expression.value((name) => this.constantNamed(name, blockSize, depth)!),
      );
    }
    return this.known.get(key)!;
  }

  private declare(section: "superblock" | "inode" | "directory", blockSize: number): CStruct {
    const { fields, packed = this.values.packed } = this.values[section] ?? {};
    if (!fields)
      throw new Mistake(
        [section],
        `the ${section} has no fields; add them under ${section}, as in fields: uint32_t size;`,
      );
    return layOut(fields, [section, "fields"], {
      isBig: this.isBig,
      isPacked: packed === true,
      typedefs: this.values.typedefs ?? {},
      constant: (formula, path) => this.constant(formula, path, blockSize),
    });
  }

  private magicOf(given: number | string): { field: IntegerField; value: bigint } {
    const [member, path] = [this.members.magic, ["superblock", "magic"]];
    if (!member) throw new Mistake(path, "no field holds it; name one with magic_field");
    const size = member.type.size * (member.length ?? 1);
    if (member.bits || size > 16)
      throw new Mistake(path, `${member.name} cannot hold it; use a whole number or up to 16 chars`);
    const isText = member.length !== undefined;
    const named = typeof given === "string" && !isText ? this.values.constants?.[given] : undefined;
    const spelled = isText
      ? `0x${Buffer.from(String(given))
          .toString("hex")
          .padEnd(2 * size, "0")}`
      : String(named ?? given);
    const value = /^(0x[\da-f]+|\d+)$/i.test(spelled) ? BigInt(spelled) : -1n;
    if (value <= 0n || value >= 256n ** BigInt(size))
      throw new Mistake(
        path,
        `${member.name} holds ${isText ? `up to ${size} chars` : `a number from 1 up, of ${8 * size} bits`}, which ${given} is not`,
      );
    return { field: integer(size, isText || member.isBig)(member.offset, "hex"), value };
  }

  private parse(): {
    readonly regions: readonly RegionShape[];
    readonly mkfs: ReadonlyMap<string, Expression>;
    readonly rules: readonly Expression[];
    readonly usually: readonly Expression[];
  } & Record<"blocks" | "root" | "defaultInodes", Expression> &
    Record<"inodes" | "lowest" | "zone" | "onlyIf" | "likely" | "defaultBlocks", Expression | undefined> {
    const { values, declared } = this;
    const own = values.superblock ?? {};
    const given = { ...values.regions };
    const keys = [...Object.keys(given), ...("data" in given ? [] : ["data"])];
    const numbers = [...declared.members.values()].filter(({ length }) => length === undefined).map(({ name }) => name);
    const known = [
      ...numbers,
      ...Object.keys(values.constants ?? {}),
      ...INPUTS,
      ...keys.flatMap((key) => ["start", "count", "end"].map((part) => `${key}.${part}`)),
    ];
    const read = (formula: Formula, ...path: KeyPath): Expression => requireNames(parseFormula(formula, path), known);
    const readIfGiven = (formula: Formula | null | undefined, ...path: KeyPath): Expression | undefined =>
      formula === undefined || formula === null ? undefined : read(formula, ...path);
    const regions = keys.map((key): RegionShape => {
      const { start, count, first, marked, replay } = given[key] ?? {};
      if (!STOCK_REGIONS.includes(key) && (count === undefined || advice(key, STOCK_REGIONS).startsWith("did")))
        throw new Mistake(
          ["regions", key],
          `${key} is no region that is known, so it is only kept clear, and needs a count and a name of its own; ${advice(key, STOCK_REGIONS)}`,
        );
      const part = (name: string, formula: Formula | null | undefined): Expression | undefined =>
        readIfGiven(formula, "regions", key, name);
      return {
        key,
        start: part("start", start),
        count: part("count", count),
        first: part("first", first),
        isMarked: marked !== false,
        isLog: Boolean(replay),
      };
    });
    this.requireRegions(keys);
    const mkfs = Object.entries(own.mkfs ?? {}).map(([name, formula]) => {
      numberFor(declared, ["superblock", "mkfs", name], name);
      return [name, read(formula, "superblock", "mkfs", name)] as const;
    });
    return {
      regions,
      mkfs: new Map(mkfs),
      rules: (own.rules ?? []).map((rule, index) => read(rule, "superblock", "rules", index)),
      usually: (own.usually ?? []).map((rule, index) => read(rule, "superblock", "usually", index)),
      onlyIf: readIfGiven(own.only_if, "superblock", "only_if"),
      likely: readIfGiven(own.likely, "superblock", "likely"),
      blocks: read(values.blocks!, "blocks"),
      inodes: readIfGiven(values.inodes, "inodes"),
      zone: readIfGiven(values.zone, "zone"),
      root: read(values.inode?.root ?? 1, "inode", "root"),
      lowest: readIfGiven(values.inode?.lowest, "inode", "lowest"),
      defaultBlocks: readIfGiven(values.default_blocks, "default_blocks"),
      defaultInodes: read(values.default_inodes ?? "BLOCKS / 4", "default_inodes"),
    };
  }

  private requireRegions(keys: readonly string[]): void {
    const { in_blocks, free, root } = this.values.inode ?? {};
    const lacking = in_blocks ? ["block_bitmap"] : ["inode_table", ...(free === "bitmap" ? ["inode_bitmap"] : [])];
    const missing = lacking.find((key) => !keys.includes(key));
    if (missing) throw new Mistake(["regions"], `there is no ${missing}; add it, in the order of the disk`);
    const extra = in_blocks && keys.find((key) => key.startsWith("inode_"));
    if (extra)
      throw new Mistake(
        ["regions", extra],
        "inodes that fill blocks have no table or bitmap of their own; leave it out",
      );
    if (root === 0 && hidesInodeZero(this.values.directory ?? {}))
      throw new Mistake(
        ["inode", "root"],
        'an entry with inode 0 is unused, so ".." could not name the root; give the directory unused: no-name, unused: -1 or valid:',
      );
  }

  private shapesFor(blockSize: number): SizedShapes {
    const values = this.values.inode ?? {};
    const constant = (formula: Formula, path: KeyPath): number => this.constant(formula, path, blockSize);
    const limit = (key: "max_links" | "max_size" | "max_symlink", most: number): number =>
      clamp(constant(values[key] ?? most, ["inode", key]), 1, most);
    const declared = this.declare("inode", blockSize);
    const slotBytes = values.in_blocks ? blockSize : constant(values.bytes ?? declared.size, ["inode", "bytes"]);
    if (slotBytes < declared.size || slotBytes > blockSize)
      throw new Mistake(
        ["inode", values.bytes ? "bytes" : "fields"],
        `the fields take ${declared.size} bytes; a slot has from that to a block of ${blockSize}`,
      );
    const inode = new InodeShape(values, declared, slotBytes, blockSize);
    const directory = directoryShapeOf(this.values.directory ?? {}, {
      blockSize,
      inode,
      isBig: this.isBig,
      constant,
      declare: () => this.declare("directory", blockSize),
    });
    const { size, links, mode, uid, atime, mtime, blocks } = inode.cells;
    const limits: Limits = {
      ...BARE_LIMITS,
      ...directory.limits,
      types: inode.types,
      maxFileSize: limit("max_size", Math.min(inode.pointers.maxBlocks * blockSize, size!.most)),
      maxSymlinkBytes: inode.types.includes("symlink") ? limit("max_symlink", blockSize - 1) : 0,
      symlinkPadding: values.symlink_ends_in_nul ? "written" : "read",
      maxLinks: limit("max_links", Math.min(links?.most ?? 1, 0xffff)),
      holes: values.holes === true,
      excusedBlock: values.spare_block ?? undefined,
      unlinkedLingers: values.unlinked === "lingers",
      sizeBoundsContent: inode.isBoundedBySize,
      owners: (mode ?? uid) !== undefined,
      ...(mtime && { times: { earliest: 0, latest: Math.min(mtime.most, LATEST_DATE) } }),
      accessTimes: atime !== undefined,
      countsBlocks: blocks !== undefined,
      countsDataAlone: values.blocks_count === "data" ? "always" : undefined,
    };
    if (limits.holes && limits.sizeBoundsContent)
      throw new Mistake(
        ["inode", "holes"],
        "a stale pointer could not be told from a block once the file grew over it; leave out holes, or pointers_count",
      );
    return { inode, directory, limits };
  }
}

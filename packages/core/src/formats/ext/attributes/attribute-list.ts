import { copyOf } from "../../../base/buffers";
import type { Attribute } from "../../../base/metadata";
import { roundUp } from "../../../base/quantities";
import { RunSet } from "../../../base/run-set";
import type { Statement } from "../../../base/statement";
import { type PlacedStruct, Struct, text } from "../../../base/struct";
import { bufferOf, type Bytes, bytesOf, quoted } from "../../../base/text";
import { attributeReasons } from "../../../wording/findings/ext-attributes";
import { ATTRIBUTE_ENTRY } from "../structs";

/** An attribute as it is stored: common prefixes of names are replaced by a number. */
export interface StoredAttribute {
  readonly index: number;
  readonly suffix: Bytes;
  readonly value: Buffer;
  /** With ea_inode: the inode that holds the value, and the blocks that the attribute's owner is charged for it. */
  readonly valueInode?: { readonly number: number; readonly charge: number; readonly isLegacy: boolean };
  /** Why Linux cannot read this attribute, although e2fsck accepts it. Such an attribute is kept, but not shown. */
  readonly unreadable?: Statement | undefined;
}

/** An attribute's value, as read from a value inode (the feature ea_inode). */
export interface ValueInInode extends Pick<StoredAttribute, "value" | "unreadable"> {
  readonly valueInode: NonNullable<StoredAttribute["valueInode"]>;
  /** The four bytes that replace the value when the entry's hash is computed. */
  readonly hashed: Buffer;
}

/** Returns undefined if the inode holds no value. */
export type ValueReader = (inode: number, size: number) => ValueInInode | undefined;

const PREFIXES = [
  "",
  "user.",
  "system.posix_acl_access",
  "system.posix_acl_default",
  "trusted.",
  undefined,
  "security.",
  "system.",
  "system.richacl",
  undefined,
  "gnu.",
];
/** An index with no known prefix is shown with a prefix such as "unknown12.", so that the attribute survives a copy. */
const UNKNOWN_PREFIX = /^unknown(\d{1,3})\./;
const ACL_INDEXES = [2, 3];
const WHOLE_NAMES = [...ACL_INDEXES, 8];
const END_MARK_BYTES = 4;
const { fields } = ATTRIBUTE_ENTRY;

/** The ACL entries for a named user or group. The other entries need no ID, and ext stores them without one. */
const ACL_TAGS_WITH_ID = [0x02, 0x08];

function recodeAcl(from: Buffer, direction: "store" | "load"): Buffer {
  const pieces: Uint8Array[] = [Uint8Array.of(direction === "store" ? 1 : 2, 0, 0, 0)];
  for (let at = 4; at + 4 <= from.length;) {
    const hasId = ACL_TAGS_WITH_ID.includes(from.readUInt16LE(at));
    pieces.push(from.subarray(at, at + (hasId ? 8 : 4)));
    if (!hasId && direction === "load") pieces.push(Buffer.alloc(4, 0xff));
    at += hasId || direction === "store" ? 8 : 4;
  }
  return Buffer.concat(pieces);
}

export function toStored({ name, value }: Attribute): StoredAttribute {
  const matches = (prefix: string | undefined, index: number): boolean =>
    WHOLE_NAMES.includes(index) ? name === prefix : Boolean(prefix) && name.startsWith(prefix!);
  const [unknown, number] = UNKNOWN_PREFIX.exec(name) ?? [];
  if (unknown && Number(number) < 256 && PREFIXES[Number(number)] === undefined)
    return { index: Number(number), suffix: name.slice(unknown.length) as Bytes, value };
  const index = Math.max(0, WHOLE_NAMES.find((whole) => name === PREFIXES[whole]) ?? PREFIXES.findIndex(matches));
  return {
    index,
    suffix: name.slice(PREFIXES[index]!.length) as Bytes,
    value: ACL_INDEXES.includes(index) ? recodeAcl(value, "store") : value,
  };
}

export function fromStored({ index, suffix, value }: StoredAttribute): Attribute {
  return {
    name: ((PREFIXES[index] ?? `unknown${index}.`) + suffix) as Bytes,
    value: ACL_INDEXES.includes(index) ? recodeAcl(value, "load") : value,
  };
}

function entrySize(suffixBytes: number): number {
  return roundUp(ATTRIBUTE_ENTRY.size + suffixBytes, 4);
}

/** Removes the attributes that fit in `bytes` from a list, and returns them. */
export function takeFitting(attributes: StoredAttribute[], bytes: number): StoredAttribute[] {
  let room = bytes - END_MARK_BYTES;
  const taken: StoredAttribute[] = [];
  for (const attribute of attributes.splice(0)) {
    const size = entrySize(attribute.suffix.length) + roundUp(attribute.value.length, 4);
    (size <= room ? taken : attributes).push(attribute);
    if (size <= room) room -= size;
  }
  return taken;
}

function rotate(value: number, bits: number): number {
  return (value << bits) | (value >>> (32 - bits));
}

function hashOf({ suffix, value }: Pick<StoredAttribute, "suffix" | "value">, isSigned: boolean): number {
  let hash = 0;
  for (const byte of bufferOf(suffix)) hash = rotate(hash, 5) ^ (isSigned ? (byte << 24) >> 24 : byte);
  const padded = Buffer.concat([value], roundUp(value.length, 4));
  for (let at = 0; at < padded.length; at += 4) hash = rotate(hash, 16) ^ padded.readInt32LE(at);
  return hash >>> 0;
}

/**
 * Writes the entries upwards from `first`, and the values downwards from the end. Returns the hash of the whole list.
 */
export function writeList(area: Buffer, first: number, attributes: readonly StoredAttribute[]): number {
  let [at, valueAt, listHash] = [first, area.length, 0];
  area.fill(0, first);
  for (const attribute of attributes) {
    const { index, suffix, value } = attribute;
    const hash = hashOf(attribute, false);
    valueAt -= roundUp(value.length, 4);
    const value_offset = value.length > 0 ? valueAt : 0;
    ATTRIBUTE_ENTRY.write(
      area,
      { name_length: suffix.length, name_index: index, value_offset, value_size: value.length, hash },
      at,
    );
    area.write(suffix, at + ATTRIBUTE_ENTRY.size, "latin1");
    value.copy(area, valueAt);
    at += entrySize(suffix.length);
    listHash = rotate(listHash, 16) ^ hash;
  }
  return listHash >>> 0;
}

/** "system.data" holds the part of an inline file that does not fit in the block area. e2fsck ignores what follows a NUL. */
export function isInlineData({ index, suffix }: Pick<StoredAttribute, "index" | "suffix">): boolean {
  return index === 7 && (suffix === "data" || suffix.startsWith("data\0"));
}

/** The name and position of each entry of a valid list, for a change in place. */
export function entryOffsets(area: Buffer, first: number): { index: number; suffix: Bytes; offset: number }[] {
  return readList(area, first, "inode").placements.map(({ offset }) => {
    const name = text(ATTRIBUTE_ENTRY.size, fields.name_length.get(area, offset));
    return { index: fields.name_index.get(area, offset), suffix: bytesOf(name.slice(area, offset)), offset };
  });
}

export interface AttributeList {
  readonly attributes: StoredAttribute[];
  readonly placements: PlacedStruct[];
  readonly fault: Statement | undefined;
}

function nameProblem(index: number, suffix: Bytes): Statement | undefined {
  if (suffix.includes("\0")) return attributeReasons.nameWithNul();
  return index === 0 && suffix === "" ? attributeReasons.emptyName() : undefined;
}

/**
 * Returns every entry that can be read, and the first fault. The rules are looser for a list in an inode than for a
 * list in a block: in an inode, an entry may lack its hash or its prefix.
 */
export function readList(
  area: Buffer,
  first: number,
  place: "block" | "inode" | "inline inode",
  readValue?: ValueReader,
): AttributeList {
  const attributes: StoredAttribute[] = [];
  const placements: PlacedStruct[] = [];
  const values = new RunSet();
  const faults: Statement[] = [];
  let at = first;
  for (let size = 0; at + END_MARK_BYTES <= area.length && area.readUInt32LE(at) !== 0; at += size) {
    size = entrySize(fields.name_length.get(area, at));
    if (at + size > area.length || values.overlaps(at, size)) {
      faults.push(attributeReasons.entryPastEnd());
      break;
    }
    const entry = ATTRIBUTE_ENTRY.read(area, at);
    const name = text(ATTRIBUTE_ENTRY.size, entry.name_length);
    const suffix = bytesOf(name.slice(area, at));
    placements.push({
      struct: new Struct(ATTRIBUTE_ENTRY.name, size, { ...fields, name }),
      offset: at,
      label: `attribute ${quoted(suffix)}`,
    });
    const { name_index: index, value_offset: start, value_size: count, value_inode: valueInode } = entry;
    const external = valueInode === 0 ? undefined : readValue?.(valueInode, count);
    if (valueInode !== 0 && !external) faults.push(attributeReasons.noValueInode(suffix, valueInode));
    if (valueInode !== 0 && !external && readValue) continue;
    if (!external && count === 0 && start > area.length && place !== "inode")
      faults.push(attributeReasons.valuePastEnd(suffix));
    // A value is padded to a multiple of four bytes, and its hash covers the padding.
    const padded = roundUp(count, 4);
    if (!external && count > 0) {
      if (start + padded > area.length || start < at + size || values.overlaps(start, padded))
        faults.push(attributeReasons.valueOverlaps(suffix));
      if (start + count > area.length || start < at + size) continue;
      values.add(start, padded);
    }
    const hashed = { suffix, value: external?.hashed ?? area.subarray(start, start + padded) };
    const isHashed = external ? !external.valueInode.isLegacy : entry.hash !== 0 || place === "block";
    const isIntact = !isHashed || [false, true].some((isSigned) => hashOf(hashed, isSigned) === entry.hash);
    if (!isIntact) faults.push(attributeReasons.hash(suffix));
    // In a block, a name must have a prefix. The hash does not cover the prefix, so an intact entry that has lost its
    // prefix gets the most common one, "user.".
    const lacksPrefix = index === 0 && place === "block";
    if (lacksPrefix) faults.push(attributeReasons.noPrefix(suffix));
    if (lacksPrefix && !isIntact) continue;
    attributes.push({
      index: lacksPrefix ? PREFIXES.indexOf("user.") : index,
      suffix,
      value: external?.value ?? copyOf(area.subarray(start, start + count)),
      ...(external && { valueInode: external.valueInode }),
      unreadable: nameProblem(index, suffix) ?? external?.unreadable,
    });
  }
  if (values.overlaps(0, at + END_MARK_BYTES)) faults.push(attributeReasons.valueOverEntries());
  return { attributes, placements, fault: faults[0] };
}

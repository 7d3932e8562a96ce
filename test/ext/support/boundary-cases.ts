// Lists the cases of the boundary sweep. Each sets one field of one structure to one value.
import { roundUp } from "#core/base/quantities";
import { INODE } from "#core/formats/ext/structs";
import { BLOCK_SIZE, type RawImage, type RawInode, rehashAttribute } from "./raw-image";
import type { Sample } from "./samples";

export interface BoundaryCase {
  /** Such as "extents: file: inode.size=0x0". */
  readonly name: string;
  readonly inode: RawInode;
  image(): Buffer;
}

interface Field {
  readonly name: string;
  readonly position: number;
  readonly size: number;
  readonly values: readonly number[];
  /** Corrects a hash that covers the field. */
  readonly after?: (copy: Buffer) => void;
}

/** A field's offset and size, and the values that matter to it besides the usual boundaries. */
type Spec = [offset: number, size: number, values?: readonly number[]];

const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const ends = <Item>(items: readonly Item[]) =>
  [...new Set([items[0], items.at(-1)!])].filter((item) => item !== undefined);
const around = (value: number, step = 1) => [value - step, value, value + step];

/** No rule depends on the exact value of these, so they are set only to the smallest and the largest. */
const FREE_FIELDS = /^(uid|gid|[acm]time|crtime|generation|projid|version_hi)|^reserved$/;

class FieldLister {
  readonly fields: Field[] = [];
  private readonly bytes: Buffer;
  private readonly blockNumbers: number[];
  private readonly inodeNumbers: number[];

  constructor(
    private readonly image: RawImage,
    private readonly inode: RawInode,
  ) {
    const { blocks_count, inodes_count } = image.superblock;
    this.bytes = image.bytes;
    this.blockNumbers = [blocks_count - 1, blocks_count];
    this.inodeNumbers = [2, 7, 11, inode.number, inodes_count, inodes_count + 1];
  }

  addInode() {
    const { position } = this.inode;
    const { inode_size, inodes_count } = this.image.superblock;
    const stored = INODE.read(this.bytes.subarray(position, position + 256));
    const held = roundUp(stored.size, BLOCK_SIZE);
    const special = {
      mode: range(16).map((type) => (type << 12) | (stored.mode & 0xfff)),
      size: [59, 60, 61, ...around(held), ...around(held - BLOCK_SIZE), held + BLOCK_SIZE, held + 4 * BLOCK_SIZE],
      size_high: [4, 5, 0x3ff, 0x400],
      dtime: around(inodes_count),
      links_count: [2, 65_000, 65_001],
      blocks: around(stored.blocks, 2),
      flags: range(32).map((bit) => (stored.flags ^ (1 << bit)) >>> 0),
      file_acl: this.blockNumbers,
      extra_isize: [2, 4, 28, 36, 120, 124, 128, 132],
    };
    const specs: Record<string, Spec> = { reserved: [0x7e, 2], version_hi: [0x98, 4] };
    for (const [name, { offset, size }] of Object.entries(INODE.fields))
      if (!/direct|checksum/.test(name)) specs[name] = [offset, size, special[name]];
    // The words of an extent root are swept as extents.
    const words = this.hasExtents ? [] : [0, 1, 3, 11, 12, 13, 14];
    for (const word of words) specs[`block[${word}]`] = [0x28 + 4 * word, 4, this.blockNumbers];
    this.add("inode", position, Object.fromEntries(Object.entries(specs).filter(([, [at]]) => at < inode_size)));
    if (this.hasExtents) this.addExtentHeader("extent root", position + 0x28);
  }

  addStructures() {
    const { position, extentBlocks, isDirectory, attributeBlock } = this.inode;
    if (this.hasExtents) this.addExtentNode("extent root", position + 0x28);
    for (const at of new Set([...extentBlocks.slice(0, 2), ...extentBlocks.slice(-1)]))
      this.addExtentNode(`extent block ${extentBlocks.indexOf(at)}`, at);
    if (isDirectory) this.addDirectory();
    if (this.image.superblock.inode_size > 128 && this.bytes.readUInt32LE(position + 160) === 0xea020000) {
      this.add("inode attributes", position + 160, { magic: [0, 4] });
      this.addAttributes("inode attribute", position + 164, position + 164, 92);
    }
    if (attributeBlock) {
      this.add("attribute block", attributeBlock, {
        magic: [0, 4, [0xea010000]],
        refcount: [4, 4, [1024, 1025]],
        blocks: [8, 4],
        hash: [12, 4],
        reserved: [20, 4],
      });
      this.addAttributes("block attribute", attributeBlock, attributeBlock + 32, BLOCK_SIZE);
    }
  }

  private get hasExtents() {
    return this.bytes.readUInt16LE(this.inode.position + 0x28) === 0xf30a;
  }

  private add(label: string, base: number, specs: Record<string, Spec>, after?: Field["after"]) {
    for (const [name, [offset, size, special = []]] of Object.entries(specs)) {
      const [old, limit] = [this.bytes.readUIntLE(base + offset, size), 2 ** (8 * size)];
      const usual = FREE_FIELDS.test(name) ? [] : [1, old - 1, old + 1, limit / 2 - 1, limit / 2];
      const values = [...new Set([0, limit - 1, ...usual, ...special])].filter(
        (value) => value >= 0 && value < limit && value !== old,
      );
      this.fields.push({ name: `${label}.${name}`, position: base + offset, size, values, after });
    }
  }

  private addExtentHeader(label: string, at: number) {
    const max = this.bytes.readUInt16LE(at + 4);
    this.add(label, at, {
      magic: [0, 2],
      entries: [2, 2, [max, max + 1]],
      max: [4, 2, [max - 2, max - 3]],
      depth: [6, 2, [5, 6, 32, 33]],
      generation: [8, 4],
    });
  }

  private addExtentNode(label: string, node: number) {
    const { bytes, blockNumbers } = this;
    this.addExtentHeader(label, node);
    for (const index of ends(range(bytes.readUInt16LE(node + 2)))) {
      const at = node + 12 + 12 * index;
      const file_block: Spec = [0, 4, [...around(bytes.readUInt32LE(at), 2), 2 ** 32 - 4, 2 ** 32 - 2]];
      if (bytes.readUInt16LE(node + 6) > 0)
        this.add(`${label} index ${index}`, at, {
          file_block,
          child: [4, 4, blockNumbers],
          child_hi: [8, 2],
          reserved: [10, 2],
        });
      else
        this.add(`${label} extent ${index}`, at, {
          file_block,
          length: [4, 2, [0x8001, bytes.readUInt16LE(at + 4) ^ 0x8000]],
          start_hi: [6, 2],
          start: [8, 4, blockNumbers],
        });
    }
  }

  private addDirectory() {
    const { position, blocks, indexBlocks } = this.inode;
    if (blocks.length === 0) {
      this.add("inline directory", position + 0x28, { parent: [0, 4, this.inodeNumbers] });
      return this.addEntries("inline", position + 0x2c, position + 0x64);
    }
    const nodes = [...indexBlocks].slice(0, 2);
    for (const [at, counts] of nodes) this.addIndexNode(`block ${blocks.indexOf(at)}`, at, counts);
    for (const at of blocks.filter((block) => !indexBlocks.has(block)).slice(0, nodes.length > 0 ? 1 : 2)) {
      const [label, end] = [`block ${blocks.indexOf(at)}`, at + BLOCK_SIZE - (this.image.hasChecksums ? 12 : 0)];
      this.addEntries(label, at, end);
      if (this.image.hasChecksums)
        this.add(`${label} tail`, end, { inode: [0, 4], rec_len: [4, 2], name_len: [6, 1], file_type: [7, 1] });
    }
  }

  private addEntries(label: string, start: number, end: number) {
    const { bytes } = this;
    const positions: number[] = [];
    for (let at = start; at < end; at += bytes.readUInt16LE(at + 4)) positions.push(at);
    const isUnused = (at: number) => bytes.readUInt32LE(at) === 0;
    for (const at of new Set([...positions.slice(0, 3), ...positions.filter(isUnused), positions.at(-1)!])) {
      const length = bytes.readUInt16LE(at + 4);
      const next = at + length < end ? bytes.readUInt16LE(at + length + 4) : 0;
      this.add(`${label} ${isUnused(at) ? "unused entry" : "entry"} ${positions.indexOf(at)}`, at, {
        inode: [0, 4, this.inodeNumbers],
        rec_len: [4, 2, [8, 12, ...around(length, 4), length - 8, length - 12, length + next, ...around(end - at, 12)]],
        name_len: [6, 1, [length - 8, length - 7]],
        file_type: [7, 1, [2, 7, 8, 0xde]],
        name: [8, 1, [0x2e, 0x2f]],
        ...(bytes[at + 6] % 4 !== 0 && { padding: [8 + bytes[at + 6], 1] }),
      });
    }
  }

  private addIndexNode(label: string, node: number, counts: number) {
    const { bytes } = this;
    const blocks = [this.inode.blocks.length - 1, this.inode.blocks.length];
    const [limit, count] = [bytes.readUInt16LE(node + counts), bytes.readUInt16LE(node + counts + 2)];
    this.addEntries(`${label} index`, node, node + BLOCK_SIZE);
    if (counts > 8)
      this.add(`${label} index root`, node + 24, {
        reserved_zero: [0, 4],
        hash_version: [4, 1, range(8)],
        info_length: [5, 1, [16]],
        indirect_levels: [6, 1, [2, 3]],
        flags: [7, 1, [2]],
      });
    this.add(`${label} index`, node + counts, { limit: [0, 2], count: [2, 2, [limit, limit + 1]] });
    for (const index of new Set([0, 1, count - 1])) {
      const at = node + counts + 8 * index;
      this.add(`${label} index pointer ${index}`, at, {
        ...(index > 0 && { hash: [0, 4, around(bytes.readUInt32LE(at), 2)] }),
        block: [4, 4, [...blocks, bytes.readUInt32LE(at + 4) + 2 ** 24, bytes.readUInt32LE(at + 4) + 2 ** 28]],
      });
    }
    if (this.image.hasChecksums) this.add(`${label} index tail`, node + BLOCK_SIZE - 8, { reserved: [0, 4] });
  }

  /** Value offsets count from `base`, and the area ends `size` bytes after it. */
  private addAttributes(label: string, base: number, first: number, size: number) {
    const { bytes } = this;
    const positions: number[] = [];
    let end = first;
    for (; bytes.readUInt32LE(end) !== 0; end += roundUp(16 + bytes[end], 4)) positions.push(end);
    for (const at of ends(positions)) {
      const [offset, length] = [bytes.readUInt16LE(at + 2), bytes.readUInt32LE(at + 8)];
      const name = `${label} ${positions.indexOf(at)}`;
      const specs: Record<string, Spec> = {
        name_len: [0, 1, [4, 5]],
        name_index: [1, 1, range(12)],
        value_offs: [2, 2, [...around(offset, 2), ...around(offset, 4), end - base, end - base + 4, ...around(size)]],
        value_inum: [4, 4, [...this.inodeNumbers, 13]],
        value_size: [8, 4, [...around(roundUp(length, 4)), ...around(size - offset), 2 ** 24, 2 ** 24 + 1]],
        name: [16, 1],
      };
      const isHashed = bytes.readUInt32LE(at + 12) !== 0 && bytes.readUInt32LE(at + 4) === 0;
      this.add(name, at, specs, isHashed ? (copy) => rehashAttribute(copy, base, at) : undefined);
      this.add(name, at, { hash: [12, 4] });
    }
    this.add(`${label} list`, end, { end: [0, 4] });
  }
}

export function boundaryCases(sample: Sample, image: RawImage): BoundaryCase[] {
  const cases = new Map<string, BoundaryCase>();
  for (const path of new Set([...sample.inodes, ...sample.structures])) {
    const inode = image.inode(path);
    const lister = new FieldLister(image, inode);
    if (sample.inodes.includes(path)) lister.addInode();
    if (sample.structures.includes(path)) lister.addStructures();
    for (const { name: field, position, size, values, after } of lister.fields) {
      for (const value of values) {
        const name = `${sample.name}: ${path}: ${field}=0x${value.toString(16)}`;
        const changed = () => {
          const copy = Buffer.from(image.bytes);
          copy.writeUIntLE(value, position, size);
          after?.(copy);
          image.seal(copy, inode);
          return copy;
        };
        cases.set(name, { name, inode, image: changed });
      }
    }
  }
  return [...cases.values()];
}

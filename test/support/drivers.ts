import { createImage, inspectImage, openImage } from "inodekit";
import { pattern } from "./tools";

/** The block size and the sizes and offsets of each format's fields, taken from the formats' descriptions. */
export const LAYOUTS = {
  edfs: {
    blockSize: 512,
    inode: 16,
    size: 4,
    direct: 8,
    indirect: 8,
    directs: 0,
    width: 2,
    slot: 64,
    target: 0,
    targetWidth: 4,
  },
  fso: {
    blockSize: 1024,
    inode: 32,
    size: 4,
    links: 2,
    direct: 8,
    indirect: 30,
    directs: 11,
    width: 2,
    slot: 64,
    target: 0,
    targetWidth: 2,
  },
  simplefs: { blockSize: 4096, inode: 32, size: 4, direct: 8, indirect: 28, directs: 5, width: 4 },
  sfsh: {
    blockSize: 1024,
    inode: 256,
    size: 16,
    links: 6,
    direct: 52,
    indirect: 100,
    directs: 12,
    width: 4,
    target: 0,
    targetWidth: 4,
  },
  ext2: {
    blockSize: 1024,
    inode: 256,
    size: 4,
    links: 26,
    direct: 40,
    indirect: 88,
    directs: 12,
    width: 4,
    target: 0,
    targetWidth: 4,
  },
  cse312: {
    blockSize: 512,
    inode: 128,
    size: 8,
    links: 2,
    direct: 24,
    indirect: 32,
    directs: 2,
    width: 4,
    slot: 64,
    target: 60,
    targetWidth: 4,
  },
};
export type DriverFormat = keyof typeof LAYOUTS;

/** Returns an image that has been in use, with functions that change it as a faulty driver would. */
export function usedImage(format: DriverFormat, features = format === "sfsh" ? ["^checksums"] : undefined) {
  const layout = LAYOUTS[format] as typeof LAYOUTS.fso;
  const { blockSize } = layout;
  const image = createImage({ format, blockSize, size: 1000 * blockSize, features });
  const hasNames = format !== "simplefs";
  const paths = hasNames
    ? { big: "/big", small: "/dir/small", last: "/last" }
    : { big: "/20", small: "/21", last: "/22" };
  const bigBlocks = format === "cse312" ? 3 : layout.directs + 5;
  if (hasNames) image.mkdirSync("/dir");
  for (let index = 0; index < 12; index++)
    image.writeFileSync(`/${index}`, pattern((1 + (index % 2)) * blockSize - 9, index));
  image.writeFileSync(paths.big, pattern(bigBlocks * blockSize - 100, 20));
  image.writeFileSync(paths.small, pattern(blockSize + 70, 21));
  image.writeFileSync(paths.last, pattern(30, 22));
  for (const index of [1, 4, 5, 9]) image.unlinkSync(`/${index}`);
  const bytes = image.buffer!;
  const { regions, blocks } = inspectImage(bytes);
  const region = (name: string) => regions!.find((each) => each.name === name)!;
  const numbers = Object.fromEntries(
    [...Object.values(paths), "/", ...(hasNames ? ["/dir"] : [])].map((path) => [path, image.statSync(path).ino]),
  );
  const firstBit = Number(format === "ext2");
  const inode = (path: string) => region("inode table").start * blockSize + (numbers[path] - firstBit) * layout.inode;
  const pointer = (at: number) => bytes.readUIntLE(at, layout.width);
  const bitAt = (block: number) => region("block bitmap").start * blockSize + ((block - firstBit) >> 3);
  return {
    ...layout,
    ...paths,
    format,
    bytes,
    blocks: blocks!,
    bigBlocks,
    numbers,
    inode,
    pointer,
    bitAt,
    setPointer: (at: number, block: number) => bytes.writeUIntLE(block, at, layout.width),
    pointerBlock: pointer(inode(paths.big) + layout.indirect),
    flip: (block: number) => (bytes[bitAt(block)] ^= 1 << ((block - firstBit) & 7)),
    /** The bytes of the bitmap in which every bit represents a block. */
    bitmap: () => bytes.subarray(bitAt(firstBit), bitAt(firstBit) + ((blocks! - firstBit) >> 3)),
    /** Where the slot or record with this name begins. */
    entry(name: string) {
      const tableEnd = (region("inode table").start + region("inode table").count) * blockSize;
      const at = bytes.indexOf(`${name}\0`, tableEnd);
      if (layout.slot) return at - (at % layout.slot);
      return bytes.indexOf(name, tableEnd) - 8;
    },
    change(work: (image: ReturnType<typeof openImage>) => void) {
      work(openImage(bytes, { writable: true }));
    },
  };
}
export type UsedImage = ReturnType<typeof usedImage>;

import { createImage, openImage } from "inodekit";
import { pattern } from "./tools";

const BLOCK = 1024;

/** A small sfsh image, with the byte offsets of its parts computed from the format's description. */
export function sfshSample({ checksums = true } = {}) {
  const bytes = createImage({ format: "sfsh", blockSize: BLOCK, size: 600 * BLOCK }).buffer!;
  const table = bytes.readUInt32LE(72) * BLOCK;
  if (!checksums) bytes.fill(0, 80, 144);
  const open = () => openImage(bytes, { writable: true });
  const image = open();
  image.mkdirSync("/a/b", { recursive: true });
  image.writeFileSync("/a/small", "small");
  image.writeFileSync("/a/b/large", pattern(20 * BLOCK));
  image.writeFileSync("/other", "other");
  image.symlinkSync("a/small", "/link");

  const number = (path: string) => open().lstatSync(path).ino;
  const inode = (path: string) => table + 256 * number(path);
  const block = (path: string) => bytes.readUInt32LE(inode(path) + 52);
  const record = (directory: string, name: string) => bytes.indexOf(name, block(directory) * BLOCK + 24) - 8;
  return { bytes, image, open, number, inode, block, record };
}

type Sample = ReturnType<typeof sfshSample>;

function damage(name: string, codes: string[], apply: (sample: Sample) => unknown, checksums = false) {
  return { name, codes, apply, checksums };
}

export const SFSH_DAMAGE = [
  damage("an inode changed without its checksum", ["checksum-wrong"], (s) => s.bytes[s.inode("/other") + 8]++, true),
  damage("the superblock changed without its checksum", ["checksum-wrong"], (s) => s.bytes[36]++, true),
  damage("a wrong free count", ["count-wrong"], (s) => s.bytes[16]--),
  damage("a wrong group size", ["superblock-invalid"], (s) => s.bytes[28]++),
  damage("a wrong count of an inode's blocks", ["count-wrong"], (s) => s.bytes[s.inode("/other") + 48]++),
  damage("a wrong link count", ["link-count-wrong"], (s) => s.bytes[s.inode("/a") + 6]++),
  damage("an inode without its magic number", ["inode-invalid"], (s) => s.bytes[s.inode("/other")]++),
  damage(
    "a directory of no known type",
    ["inode-invalid", "inode-orphaned", "link-count-wrong"],
    (s) => (s.bytes[s.inode("/a/b") + 5] = 0xf1),
  ),
  damage("an inode marked free", ["inode-unmarked"], (s) => (s.bytes[2 * BLOCK] &= ~0x20)),
  damage("a free inode marked used", ["inode-leaked"], (s) => (s.bytes[2 * BLOCK + 5] = 1)),
  damage("the block bitmap wiped", ["block-unmarked"], (s) => s.bytes.fill(0, BLOCK, 2 * BLOCK)),
  damage("data past the size", ["size-mismatch"], (s) => s.bytes.writeUInt32LE(100, s.inode("/a/b/large") + 16)),
  damage("a symlink longer than its target", ["inode-invalid"], (s) => (s.bytes[s.inode("/link") + 16] = 30)),
  damage("two files share a block", ["block-double-allocated", "block-leaked"], (s) =>
    s.bytes.writeUInt32LE(s.block("/a/small"), s.inode("/other") + 52),
  ),
  damage("an indirect block full of garbage", ["block-leaked", "block-out-of-range"], (s) => {
    pattern(BLOCK).copy(s.bytes, s.bytes.readUInt32LE(s.inode("/a/b/large") + 100) * BLOCK);
  }),
  damage("a record of length 0", ["entry-invalid"], (s) => s.bytes.writeUInt16LE(0, s.record("/", "other") + 4)),
  damage("an entry of the wrong type", ["entry-invalid"], (s) => (s.bytes[s.record("/", "other") + 7] = 2)),
  damage('".." names the wrong directory', ["entry-invalid"], (s) => (s.bytes[s.block("/a/b") * BLOCK + 12] = 2)),
  damage("a subtree cut off", ["inode-orphaned", "link-count-wrong"], (s) => (s.bytes[s.record("/", "a")] = 0)),
  damage("a directory within itself", ["directory-linked-twice", "inode-orphaned"], (s) => {
    const at = s.record("/a/b", "large");
    s.bytes[at] = s.number("/a");
    s.bytes[at + 7] = 2;
  }),
];

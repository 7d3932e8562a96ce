import { checkImage, createImage, listFormats } from "inodekit";
import { showSkippedUnless } from "./conditions";
import { e2fsckComplaintsOf, hasE2fsprogs, isExt } from "./ext";
import { longUnless } from "./long";
import { digest } from "./tools";

export const FORMATS = listFormats();

/** The first file block that each kind of pointer maps, computed here from the formats' descriptions. */
const BOUNDARIES: Record<string, (blockSize: number) => number[]> = {
  edfs: (size) => [1, 2, size / 2],
  "edfs-2021": () => [1, 2, 3],
  simplefs: () => [1, 5],
  fso: () => [1, 11],
  xv6: () => [1, 12],
  "xv6-lab": () => [1, 11, 11 + 256, 11 + 512],
  "xv6-x86": () => [1, 12],
  "xv6-2011": () => [1, 12],
  "xv6-old": () => [1, 12],
  minix1: () => [1, 7, 7 + 512, 7 + 1024],
  minix2: () => [1, 7, 7 + 256, 7 + 512],
  minix3: (size) => [1, 7, 7 + size / 4],
  ufs: () => [1, 28],
  "csc369-vsfs": () => [1, 5],
  fsx600: () => [1, 6, 6 + 256, 6 + 512],
  fs5600: () => [1, 2],
  ext2: (size) => [1, 12, 12 + size / 4, 12 + size / 2],
  ext3: (size) => [1, 12, 12 + size / 4],
  ext4: () => [1, 4],
  cse312: () => [1, 2, 4, 6, 8, 10, 12, 14],
  sfsh: (size) => [1, 12, 12 + size / 4, 12 + size / 2],
};

/** The largest owner and group IDs, for the formats that do not store 32 bits. */
const ID_LIMITS: Record<string, [number, number]> = {
  minix1: [0xffff, 0xff],
  minix2: [0xffff, 0xffff],
  minix3: [0xffff, 0xffff],
  fsx600: [0xffff, 0xffff],
  fs5600: [0xffff, 0xffff],
  "csc369-vsfs": [-1, -1],
};

/** An id that does not fit is stored as Linux stores it, and never wraps round to root. */
export function storedId(format: string, id: number, which = 0) {
  const most = ID_LIMITS[format]?.[which] ?? Infinity;
  return id > most ? Math.max(0, most - 1) : id;
}

/** These formats differ most from each other. Tests over all geometries are quick at their smallest block sizes. */
const QUICK_FORMATS = ["sfsh", "edfs", "simplefs", "fso", "xv6", "minix3", "ext4"];

/** Every format at every block size. `long` is the start of a test's title (see long.ts). */
export const GEOMETRIES = FORMATS.flatMap((format) =>
  format.blockSizes.map((limits, index) => ({
    ...format,
    ...limits,
    title: `${format.name} ${limits.blockSize}`,
    long: longUnless(index === 0 && QUICK_FORMATS.includes(format.name)),
    boundaries: BOUNDARIES[format.name](limits.blockSize),
    hasNames: format.maxNameBytes > 0,
  })),
);

export type Geometry = (typeof GEOMETRIES)[number];

/** Each format once, at its smallest block size, where the smallest files reach the boundaries. */
export const EVERY = FORMATS.map((format) => GEOMETRIES.find((geometry) => geometry.name === format.name)!);

/** Returns every format, for a costly test. The test is quick on the formats that are named, and long on the others. */
export function quickOn(...names: string[]): Geometry[] {
  return EVERY.map((geometry) => ({ ...geometry, long: longUnless(names.includes(geometry.name)) }));
}

export function newImage({ name, blockSize, maxImageSize }: Geometry, blocks = 3000, files = 0) {
  // ext3 has no small size, as its journal alone takes 1,024 blocks.
  const image = createImage({
    format: name,
    blockSize,
    size: (name === "ext3" ? Math.max(2048, blocks + 1100) : blocks) * blockSize,
  });
  if (image.statfsSync().ffree >= files) return image;
  // Some formats tie their inode count to their size, and keep a fifth of it for directories.
  const size = Math.min(maxImageSize, (blocks + 40 * files) * blockSize);
  return createImage({ format: name, blockSize, size, inodes: 2 * files });
}

showSkippedUnless(hasE2fsprogs, "e2fsck agrees that the ext images of these tests are clean");

export function assertClean(t, image: { buffer: Buffer | undefined }, message?: string, only?: "errors") {
  if (hasE2fsprogs && isExt(image.buffer!)) {
    // After damage or scattered writes, e2fsck may print advice that is not an error.
    const complaints = e2fsckComplaintsOf(image.buffer!);
    t.deepEqual(
      only && !complaints[0]?.startsWith("exit")
        ? []
        : complaints.filter((line) => !/could be (narrower|shorter)/.test(line)),
      [],
      message,
    );
  }
  const { findings } = checkImage(image.buffer!);
  t.deepEqual(
    findings.filter(({ severity }) => !only || severity === "error"),
    [],
    message,
  );
}

export function errorCodes(image: Uint8Array | string) {
  const errors = checkImage(image).findings.filter((finding) => finding.severity === "error");
  return [...new Set(errors.map((finding) => finding.code))].toSorted();
}

/** An image's tree, in the form of `snapshot`. */
export function contentsOf(image, largestRead = Infinity) {
  const describe = (path: string) => {
    const stats = image.lstatSync(path);
    if (stats.isSymbolicLink()) return `-> ${image.readlinkSync(path)}`;
    return stats.isFile() && stats.size <= largestRead ? digest(image.readFileSync(path)) : stats.type;
  };
  const paths: string[] = image.readdirSync("/", { recursive: true });
  return Object.fromEntries(paths.map((path) => [`/${path}`, describe(`/${path}`)]));
}

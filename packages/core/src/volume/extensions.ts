// What the extension of a file's name says about its content.
import { allFormats } from "../formats";

/** These extensions say that a file is an image, but not which format it has. */
const GENERAL = ["img", "image", "raw", "dsk", "disk", "fs"];

/** File systems and virtual disks that inodekit does not make. */
const FOREIGN =
  `fat fat12 fat16 fat32 vfat msdos exfat ntfs iso iso9660 udf squashfs sqfs sqsh sfs erofs cramfs romfs jffs2
  ubi ubifs yaffs2 littlefs xfs btrfs f2fs jfs zfs hfs hfsplus apfs dmg qcow qcow2 vmdk vdi vhd vhdx simg`.split(/\s+/);

const COMPRESSED = ["gz", "xz", "zst", "bz2", "lz4"];
const ARCHIVES = ["tar", "tgz", "cpio", "zip"];

/** The extensions of a path's last component, in lower case, starting with the last extension. */
function extensionsOf(path: string): string[] {
  return path.toLowerCase().split(/[/\\]/).at(-1)!.split(".").slice(1).toReversed();
}

/** The formats that an extension can mean: "ext4" means one, while "ext" and "minix" mean any of their versions. */
function formatsMeantBy(extension: string): string[] {
  const names = new Set(allFormats().map(({ name }) => name));
  return [...names].filter((name) => [name, name.replace(/\d$|-.*/, "")].includes(extension));
}

/** Whether a name looks like that of an image, such as disk.img or root.ext4, or of a compressed image. */
export function imageNameKind(path: string): "plain" | "compressed" | undefined {
  const [last = "", inner = ""] = extensionsOf(path);
  const isCompressed = COMPRESSED.includes(last);
  const extension = isCompressed ? inner : last;
  const isImage = GENERAL.includes(extension) || FOREIGN.includes(extension) || formatsMeantBy(extension).length > 0;
  return isImage ? (isCompressed ? "compressed" : "plain") : undefined;
}

/** A warning for a new image that got `format` by default, although its name says that it is something else. */
export function extensionWarning(path: string, format: string): string | undefined {
  const extension = extensionsOf(path).find((each) => !GENERAL.includes(each));
  if (extension === undefined) return undefined;
  const fact = `${path}: was made as ${format}, the default, although its name says ${extension}`;
  if ([...FOREIGN, ...COMPRESSED, ...ARCHIVES].includes(extension))
    return `${fact}, which inodekit does not make; choose a format with -t`;
  const meant = formatsMeantBy(extension);
  if (meant.length === 0 || meant.includes(format)) return undefined;
  return `${fact}; give -t ${meant.includes(extension) ? extension : meant.at(-1)} to make that format`;
}

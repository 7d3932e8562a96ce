// Recognises files that inodekit does not read but that users may mistake for images, so that the error can say what to
// do.
import { KIB } from "../base/quantities";
import { Struct, u16, u8 } from "../base/struct";
import { type Readable, readIfPresent } from "../device/device";

/** A kind of file that is not an image of a supported format. */
export interface ForeignFormat {
  /** The name is for display only. */
  readonly name: string;
  /** A placeholder stands for a file that is stored elsewhere. */
  readonly kind: "image" | "tar" | "archive" | "placeholder";
  /** Says what the file is and what to do. It is shown after the file's name. */
  readonly advice: string;
}

/** An archive is an ordinary file, so a misdirected write can put its first block at the start of a real image. */
export function isArchive({ kind }: ForeignFormat): boolean {
  return kind === "tar" || kind === "archive";
}

function compressed(name: string, tool: string): ForeignFormat {
  return { name, advice: `is compressed with ${name}; unpack it first, with ${tool}`, kind: "archive" };
}

function virtualDisk(name: string, format: string): ForeignFormat {
  return {
    name,
    kind: "image",
    advice: `is a ${name} image; convert it first, with qemu-img convert -f ${format} -O raw`,
  };
}

function foreign(name: string, tool: string): ForeignFormat {
  return { name, kind: "image", advice: `holds ${name}, a file system that inodekit does not read; use ${tool}` };
}

function other(name: string, advice: string, kind: ForeignFormat["kind"] = "image"): ForeignFormat {
  return { name, advice, kind };
}

const VHD = virtualDisk("VHD", "vpc");
const VMDK = virtualDisk("VMDK", "vmdk");
const FAT = foreign("FAT", "mtools, or fsck.fat");

/** The bytes that identify a kind of file, and their position. A negative position counts from the end of the file. */
type Signature = readonly [magic: string, position: number, format: ForeignFormat];

/** These signatures override any superblock, which would belong to an image inside the file, or be there by chance. */
const STRONG_SIGNATURES: readonly Signature[] = [
  ["\x1f\x8b\x08", 0, compressed("gzip", "gunzip")],
  ["\xfd7zXZ\0", 0, compressed("xz", "unxz")],
  ["\x28\xb5\x2f\xfd", 0, compressed("zstd", "unzstd")],
  ["BZh", 0, compressed("bzip2", "bunzip2")],
  ["\x04\x22\x4d\x18", 0, compressed("lz4", "unlz4")],
  ["PK\x03\x04", 0, other("zip", "is a zip archive; unpack it first, with unzip", "archive")],
  ["ustar", 257, other("tar", "is a tar archive, not an image", "tar")],
  ["QFI\xfb", 0, virtualDisk("qcow2", "qcow2")],
  ["vhdxfile", 0, virtualDisk("VHDX", "vhdx")],
  ["conectix", 0, VHD],
  ["KDMV", 0, VMDK],
  ["COWD", 0, VMDK],
  ["# Disk DescriptorFile", 0, VMDK],
  ["\x7f\x10\xda\xbe", 64, virtualDisk("VDI", "vdi")],
  ["\x3a\xff\x26\xed", 0, other("Android sparse", "is an Android sparse image; convert it first, with simg2img")],
  ["hsqs", 0, foreign("squashfs", "unsquashfs")],
  ["sqsh", 0, foreign("squashfs", "unsquashfs")],
  ["\xe2\xe1\xf5\xe0", KIB, foreign("EROFS", "fsck.erofs")],
  ["LUKS\xba\xbe", 0, other("LUKS", "is encrypted with LUKS; open it with cryptsetup")],
  [
    "version https://git-lfs",
    0,
    other(
      "Git LFS pointer",
      "is a Git LFS pointer, not the file itself; fetch the file with git lfs pull",
      "placeholder",
    ),
  ],
];

/** These signatures can coexist with a valid superblock, so they count only if there is none. */
const WEAK_SIGNATURES: readonly Signature[] = [
  ["EXFAT   ", 3, foreign("exFAT", "fsck.exfat")],
  ["NTFS    ", 3, foreign("NTFS", "ntfs-3g")],
  ["XFSB", 0, foreign("XFS", "xfsprogs")],
  ["\x10\x20\xf5\xf2", KIB, foreign("F2FS", "f2fs-tools")],
  ["CD001", 32 * KIB + 1, foreign("ISO 9660", "bsdtar")],
  ["_BHRfS_M", 64 * KIB + 64, foreign("Btrfs", "btrfs-progs")],
  ["LABELONE", 512, other("LVM", "is an LVM volume; use --offset with the start of a logical volume")],
  ["SWAPSPACE2", 4086, other("swap", "is swap space, and holds no files")],
];

/** A fixed-size VHD is a raw image followed by this footer. */
const FOOTERS: readonly Signature[] = [["conectix", -512, VHD]];

function matchSignature(device: Readable, signatures: readonly Signature[]): ForeignFormat | undefined {
  const head = readIfPresent(device, 0, Math.min(device.size, 4 * KIB))!;
  return signatures.find(([magic, at]) => {
    const isInHead = at >= 0 && at < head.length;
    const bytes = isInHead
      ? head.subarray(at, at + magic.length)
      : readIfPresent(device, at < 0 ? device.size + at : at, magic.length);
    return bytes?.toString("latin1") === magic;
  })?.[2];
}

const FAT_BOOT = new Struct("FAT boot sector", 24, {
  sector: u16(11),
  reserved: u16(14),
  tables: u8(16),
  media: u8(21),
});

/**
 * Boot loaders put a FAT boot sector before other file systems too, so the allocation table must be present as well.
 */
function isFat(device: Readable): boolean {
  const boot = readIfPresent(device, 0, FAT_BOOT.size);
  if (!boot) return false;
  const { sector, reserved, tables, media } = FAT_BOOT.read(boot);
  if (![512, 1024, 2048, 4096].includes(sector) || reserved === 0 || tables === 0 || media < 0xf0) return false;
  return readIfPresent(device, reserved * sector, 3)?.equals(Uint8Array.of(media, 0xff, 0xff)) === true;
}

/** The foreign format that a device certainly has, even if it also seems to have a superblock. */
export function certainForeignFormat(device: Readable): ForeignFormat | undefined {
  return matchSignature(device, STRONG_SIGNATURES) ?? (isFat(device) ? FAT : undefined);
}

/** The foreign format that a device with no superblock probably has. If there is none, it may be a damaged image. */
export function likelyForeignFormat(device: Readable): ForeignFormat | undefined {
  return certainForeignFormat(device) ?? matchSignature(device, WEAK_SIGNATURES);
}

export function anyForeignFormat(device: Readable): ForeignFormat | undefined {
  return likelyForeignFormat(device) ?? matchSignature(device, FOOTERS);
}

import { STAT, Struct, u32, u64 } from "@inodekit/core/for-mount";

// The C structs that libfuse 3 shares with its caller, as 64-bit Linux lays them out.

/** A `stat` struct starts at `attr`, and two doubles follow it: how long attributes and the name may be cached. */
export const ENTRY = new Struct("fuse_entry_param", 32 + STAT.size, { id: u64(0), attr: u64(16) });

export const FILE_INFO = new Struct("fuse_file_info", 40, { flags: u32(0), bits: u32(4), handle: u64(16) });
export const KEEP_CACHE = 1 << 2;
export const NO_FLUSH = 1 << 7;

export const CONNECTION = new Struct("fuse_conn_info", 28, { want: u32(24) });
/** Tells the kernel not to apply the umask. The mount applies it, because a default ACL overrides it. */
export const OWN_UMASK = 1 << 6;
export const UNWANTED_CAPABILITIES = {
  atomicTruncate: 1 << 3,
  autoInvalidate: 1 << 12,
  adaptiveReaddir: 1 << 14,
  killPrivileges: 1 << 20,
};

export const CONTEXT = new Struct("fuse_ctx", 16, { uid: u32(0), gid: u32(4), umask: u32(12) });
export const BUFFER = new Struct("fuse_buf", 48, { size: u64(0), memory: u64(16) });
export const ARGUMENTS = new Struct("fuse_args", 24, { count: u32(0), values: u64(8) });

export const STATVFS = new Struct("statvfs", 112, {
  bsize: u64(0),
  frsize: u64(8),
  blocks: u64(16),
  bfree: u64(24),
  bavail: u64(32),
  files: u64(40),
  ffree: u64(48),
  favail: u64(56),
  namemax: u64(80),
});

export const SET = { mode: 1, uid: 2, gid: 4, size: 8, atime: 16, mtime: 32, atimeNow: 128, mtimeNow: 256 };

/** The members of `fuse_lowlevel_ops`, in order. */
export const OPERATION_SLOTS = (
  "init destroy lookup forget getattr setattr readlink mknod mkdir unlink rmdir symlink rename link open read write " +
  "flush release fsync opendir readdir releasedir fsyncdir statfs setxattr getxattr listxattr removexattr access " +
  "create getlk setlk bmap ioctl poll write_buf retrieve_reply forget_multi flock fallocate readdirplus " +
  "copy_file_range lseek"
).split(" ");

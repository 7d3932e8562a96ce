import { type Allocation, type Mount, refusal } from "@inodekit/core/for-mount";
import type { Channel } from "./channel";
import type { Operation } from "./dispatch";

const KEEP_SIZE = 1;
const PUNCH_HOLE = 2;
const ZERO_RANGE = 16;
const SEEK_DATA = 3;

function allocationFor(mode: number): Allocation {
  if (![0, PUNCH_HOLE, ZERO_RANGE].includes(mode & ~KEEP_SIZE))
    throw refusal("ENOTSUP", "fallocate cannot collapse or insert a range");
  return { punches: (mode & ~KEEP_SIZE) !== 0, fills: (mode & PUNCH_HOLE) === 0, keepsSize: (mode & KEEP_SIZE) !== 0 };
}

/** Serves fallocate, and lseek with SEEK_DATA or SEEK_HOLE. libfuse supports lseek only from version 3.8. */
export function holeOperationsFor(mount: Mount, { fuse }: Channel): Record<string, Operation> {
  const { fuse_reply_lseek: replySeek } = fuse;
  const fallocate: Operation = {
    parameters: "ippp",
    run(request, mode, offset, size) {
      request.details = { mode, offset, size };
      mount.allocate(request.node, { start: offset, count: size }, allocationFor(mode));
      fuse.fuse_reply_err(request.handle, 0);
    },
  };
  const lseek: Operation = {
    parameters: "pip",
    run(request, offset, whence) {
      const wanted = whence === SEEK_DATA ? "data" : "hole";
      request.details = { offset, wanted };
      replySeek?.(request.handle, (request.result = mount.seek(request.node, offset, wanted)));
    },
  };
  return replySeek ? { fallocate, lseek } : { fallocate };
}

import {
  ATTRIBUTE_MODES,
  attributeNamed,
  type Bytes,
  cString,
  decode,
  type Mount,
  refusal,
} from "@inodekit/core/for-mount";
import type { Channel } from "./channel";
import type { Operation, Request } from "./dispatch";

/**
 * The operations on extended attributes. A format without attributes gets none, because the kernel would otherwise ask
 * for a file's capabilities before every write.
 */
export function attributeOperationsFor(mount: Mount, channel: Channel): Record<string, Operation> {
  if (!mount.volume.fs.attributes) return {};
  const { fuse } = channel;
  const nameIn = (request: Request, address: number): Bytes => {
    const name = channel.nameAt(address);
    request.details = { name: decode(name) };
    return name;
  };
  /** A request with a buffer size of 0 asks only for the size of the reply. */
  const replyWithin = ({ handle }: Request, room: number, bytes: Buffer): void => {
    if (room === 0) fuse.fuse_reply_xattr(handle, bytes.length);
    else if (room >= bytes.length) fuse.fuse_reply_buf(handle, bytes, bytes.length);
    else throw refusal("ERANGE", "the buffer is too small");
  };

  return {
    getxattr: {
      parameters: "pp",
      run: (request, name, room) =>
        replyWithin(request, room, attributeNamed(mount.attributesOf(request.node), nameIn(request, name)).value),
    },
    listxattr: {
      parameters: "p",
      run: (request, room) =>
        replyWithin(request, room, Buffer.concat(mount.attributesOf(request.node).map(({ name }) => cString(name)))),
    },
    setxattr: {
      parameters: "pppi",
      run(request, name, value, size, flags) {
        const mode = ATTRIBUTE_MODES[flags];
        if (!mode) throw refusal("EINVAL", "an attribute cannot be both created and replaced");
        mount.setAttribute(request.node, nameIn(request, name), channel.dataAt(value, size), mode);
        // An ACL changes the mode.
        channel.forgetStatus(request.node.id);
        fuse.fuse_reply_err(request.handle, 0);
      },
    },
    removexattr: {
      parameters: "p",
      run(request, name) {
        mount.setAttribute(request.node, nameIn(request, name), undefined, "replace");
        fuse.fuse_reply_err(request.handle, 0);
      },
    },
  };
}

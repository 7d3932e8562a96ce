import { isUtf8 } from "node:buffer";
import { ZEROS } from "../base/buffers";
import { roundUp } from "../base/quantities";
import type { Steps } from "../base/steps";
import { bufferOf, type Bytes, bytesOf } from "../base/text";
import { EPOCH } from "../base/time";
import { cString } from "../host/metadata";
import { defaultMode, type Metadata } from "../seam/inode";
import { BytesField } from "../seam/struct";
import { streamFile } from "../transfer/copy";
import { labelOfNode, type TreeNode } from "../transfer/tree";
import { checksumsOf, HARD_LINK, TAR_BLOCK, TAR_HEADER, TAR_TYPES, XATTR_PREFIX } from "./header";
import { formatPax, formatPaxTime, type PaxRecord } from "./pax";

const RECORD_BYTES = 20 * TAR_BLOCK;

interface Head {
  readonly name: string;
  readonly type: string;
  readonly link?: string | undefined;
  readonly numbers: Partial<Record<"mode" | "uid" | "gid" | "size" | "mtime" | "major" | "minor", number>>;
}

function fits(value: number, { size }: BytesField): boolean {
  return value >= 0 && value < 8 ** (size - 1);
}

/** What does not fit is left 0 or cut short, and follows in full in a header of its own. */
function headerFor({ name, type, link = "", numbers }: Head): Buffer {
  const header = Buffer.alloc(TAR_BLOCK);
  const put = (field: BytesField, value: string): void => field.setText(header, value as Bytes);
  for (const key of ["mode", "uid", "gid", "size", "mtime", "major", "minor"] as const) {
    const [field, value] = [TAR_HEADER[key], numbers[key] ?? 0];
    put(field, (fits(value, field) ? value : 0).toString(8).padStart(field.size - 1, "0"));
  }
  put(TAR_HEADER.name, name);
  put(TAR_HEADER.type, type);
  put(TAR_HEADER.link, link);
  put(TAR_HEADER.magic, "ustar");
  put(TAR_HEADER.version, "00");
  put(TAR_HEADER.checksum, `${checksumsOf(header)[0].toString(8).padStart(6, "0")}\0 `);
  return header;
}

/** Writes a tree as a PAX archive, with paths that start at "./". Holes are written as zeros, which every tar reads. */
export class TarWriter {
  private written = 0;
  private readonly firstPaths = new Map<string, string>();

  constructor(
    private readonly output: (bytes: Buffer) => void,
    private readonly options: {
      readonly override?: Partial<Metadata> | undefined;
      readonly onSkipped: (message: string) => void;
    },
  ) {}

  *write(top: TreeNode): Steps {
    const left = [{ node: top, path: "." }];
    for (let next = left.pop(); next; next = left.pop()) {
      const { node, path } = next;
      yield* this.member(node, path);
      for (const child of node.children?.toReversed() ?? []) left.push({ node: child, path: `${path}/${child.name}` });
    }
    this.emit(ZEROS.subarray(0, roundUp(this.written + 2 * TAR_BLOCK, RECORD_BYTES) - this.written));
  }

  private *member(node: TreeNode, path: string): Steps {
    if (node.type === "socket")
      return this.options.onSkipped(`${labelOfNode(node)}: left out, as a tar has no sockets`);
    const first = node.identity === undefined ? undefined : this.firstPaths.get(node.identity);
    if (node.identity !== undefined && first === undefined) this.firstPaths.set(node.identity, path);
    const { mode = defaultMode(node.type), uid, gid, mtime = EPOCH } = { ...node.metadata, ...this.options.override };
    const size = first === undefined ? node.size : 0;
    const head: Head = {
      name: node.type === "directory" ? `${path}/` : path,
      type: first === undefined ? TAR_TYPES[node.type] : HARD_LINK,
      link: first ?? node.target,
      numbers: { mode, uid, gid, size, mtime: mtime.seconds, ...node.device },
    };
    const records = [...this.longText("path", "L", head.name), ...this.longText("linkpath", "K", head.link ?? "")];
    for (const key of ["uid", "gid", "size"] as const) {
      if (!fits(head.numbers[key] ?? 0, TAR_HEADER[key])) records.push([key, String(head.numbers[key])]);
    }
    if (mtime.nanoseconds > 0 || !fits(mtime.seconds, TAR_HEADER.mtime)) records.push(["mtime", formatPaxTime(mtime)]);
    for (const { name, value } of node.attributes ?? [])
      records.push([XATTR_PREFIX + name.replaceAll("%", "%25").replaceAll("=", "%3D"), bytesOf(value)]);
    if (records.length > 0) this.extension("x", formatPax(records));
    this.emit(headerFor(head));
    if (size) yield* streamFile(node, (bytes) => this.emit(bytes));
    this.pad();
    yield;
  }

  /** PAX wants UTF-8, so other long names go in GNU's own header, which takes any bytes. */
  private longText(key: string, gnuType: string, value: string): PaxRecord[] {
    if (value.length <= TAR_HEADER.name.size) return [];
    if (isUtf8(bufferOf(value as Bytes))) return [[key, value]];
    this.extension(gnuType, cString(value));
    return [];
  }

  private extension(type: string, body: Buffer): void {
    this.emit(
      headerFor({
        name: type === "x" ? "./PaxHeader" : "././@LongLink",
        type,
        numbers: { mode: 0o644, size: body.length },
      }),
    );
    this.emit(body);
    this.pad();
  }

  private pad(): void {
    this.emit(ZEROS.subarray(0, roundUp(this.written, TAR_BLOCK) - this.written));
  }

  private emit(bytes: Buffer): void {
    if (bytes.length > 0) this.output(bytes);
    this.written += bytes.length;
  }
}

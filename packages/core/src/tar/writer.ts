import { isUtf8 } from "node:buffer";
import { ZEROS } from "../base/buffers";
import type { Attribute, Metadata } from "../base/metadata";
import { roundUp } from "../base/quantities";
import { endOf, totalOf } from "../base/run-set";
import type { Steps } from "../base/steps";
import { BytesField } from "../base/struct";
import { bufferOf, type Bytes, bytesOf } from "../base/text";
import { EPOCH } from "../base/time";
import { TreeWalk } from "../base/tree-walk";
import { type FileKind, recognisedKind } from "../device/output-gate";
import { cString } from "../host/libc";
import { defaultMode } from "../seam/inode";
import { readInChunks } from "../transfer/copier";
import { labelOfNode, spansOfNode, type TreeNode } from "../transfer/tree";
import { aclIn, attributesWithMode } from "../volume/permissions";
import { ACL_RECORDS, formatAcl } from "./acl-text";
import { checksumsOf, HARD_LINK, TAR_BLOCK, TAR_HEADER, TAR_TYPES, XATTR_PREFIX } from "./header";
import { looksLikeTar } from "./input";
import { escapedName, formatPax, formatPaxTime, type PaxRecord } from "./pax";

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

/**
 * Builds a header. A number that does not fit is stored as 0, and long text is cut. The caller puts the full value in
 * an extended header.
 */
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

export const TAR_FILE: FileKind = recognisedKind("a tar archive", looksLikeTar);

/**
 * Returns the padded map that precedes a sparse member's data. A hole at the end is written as a last span of length 0.
 */
function sparseMapOf({ spans, size = 0 }: TreeNode): Buffer | undefined {
  if (!spans || totalOf(spans) === size) return undefined;
  const all = spans.length > 0 && endOf(spans.at(-1)!) === size ? spans : [...spans, { start: size, count: 0 }];
  const text = `${all.length}\n${all.map(({ start, count }) => `${start}\n${count}\n`).join("")}`;
  return Buffer.concat([Buffer.from(text)], roundUp(text.length, TAR_BLOCK));
}

function sparseRecords(path: string, size: number): PaxRecord[] {
  return Object.entries({ major: "1", minor: "0", name: path, realsize: String(size) }).map(([key, value]) => [
    `GNU.sparse.${key}`,
    value,
  ]);
}

/** ACLs are also written as text, because tar --acls reads only that form. */
function attributeRecords(attributes: readonly Attribute[]): PaxRecord[] {
  return [
    ...attributes.map(({ name, value }): PaxRecord => [XATTR_PREFIX + escapedName(name), bytesOf(value)]),
    ...ACL_RECORDS.flatMap(([key, name]): PaxRecord[] => {
      const acl = aclIn(attributes, name);
      return acl ? [[key, formatAcl(acl)]] : [];
    }),
  ];
}

/**
 * Writes a tree as a PAX archive whose paths start with "./". A file with holes is written in GNU's sparse format 1.0.
 */
export class TarWriter {
  private written = 0;
  private readonly firstPaths = new Map<string, string>();

  constructor(
    private readonly output: (bytes: Buffer) => void,
    private readonly options: {
      readonly override?: Partial<Metadata> | undefined;
      readonly onSkipped?: ((message: string) => void) | undefined;
      readonly onProgress?: ((bytes: number) => void) | undefined;
    },
  ) {}

  *write(top: TreeNode): Steps {
    // A top directory without metadata gets no member, which would only reset the mode of the directory that the
    // archive is unpacked in.
    if (Object.keys(top.metadata).length > 0) yield* this.member(top, ".");
    const walk = new TreeWalk<TreeNode, string>().enter(top.children ?? [], ".");
    for (let node = walk.next(); node; node = walk.next()) {
      const path = `${walk.parent}/${node.name}`;
      yield* this.member(node, path);
      if (node.children) walk.enter(node.children, path);
    }
    this.emit(ZEROS.subarray(0, roundUp(this.written + 2 * TAR_BLOCK, RECORD_BYTES) - this.written));
  }

  private *member(node: TreeNode, path: string): Steps {
    if (node.type === "socket")
      return this.options.onSkipped?.(`${labelOfNode(node)}: left out, as a tar archive cannot store sockets`);
    const first = node.identity === undefined ? undefined : this.firstPaths.get(node.identity);
    if (node.identity !== undefined && first === undefined) this.firstPaths.set(node.identity, path);
    const { mode = defaultMode(node.type), uid, gid, mtime = EPOCH } = { ...node.metadata, ...this.options.override };
    const map = first === undefined ? sparseMapOf(node) : undefined;
    const stored = first === undefined ? totalOf(spansOfNode(node)) : 0;
    const size = stored + (map?.length ?? 0);
    const head: Head = {
      // A sparse member gets another name, so that a program without sparse support does not extract the map as the
      // file.
      name: map
        ? `./GNUSparseFile.0/${node.name}`.slice(0, TAR_HEADER.name.size)
        : node.type === "directory"
          ? `${path}/`
          : path,
      type: first === undefined ? TAR_TYPES[node.type] : HARD_LINK,
      link: first ?? node.target,
      numbers: { mode, uid, gid, size, mtime: mtime.seconds, ...node.device },
    };
    const records = [...this.longText("path", "L", head.name), ...this.longText("linkpath", "K", head.link ?? "")];
    for (const key of ["uid", "gid", "size"] as const) {
      if (!fits(head.numbers[key] ?? 0, TAR_HEADER[key])) records.push([key, String(head.numbers[key])]);
    }
    if (mtime.nanoseconds > 0 || !fits(mtime.seconds, TAR_HEADER.mtime)) records.push(["mtime", formatPaxTime(mtime)]);
    if (map) records.push(...sparseRecords(path, node.size ?? 0));
    for (const record of attributeRecords(attributesWithMode(node.attributes ?? [], mode))) records.push(record);
    if (records.length > 0) this.extension("x", formatPax(records));
    this.emit(headerFor(head));
    if (map) this.emit(map);
    if (stored > 0)
      yield* readInChunks(node, (bytes) => {
        this.emit(bytes);
        this.options.onProgress?.(bytes.length);
      });
    this.pad();
    yield;
  }

  /**
   * Stores a name that is too long for the header. PAX requires UTF-8, so any other name is written in a GNU long-name
   * header.
   */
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

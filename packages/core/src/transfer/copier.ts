// The copier writes a tree of nodes to a destination. `fscp`, `mkfs -d` and a resize that rebuilds an image all use it.
//
// A copy has three stages. First, a source (a host directory, an image, a tar archive or a container image) is read
// into a tree of `TreeNode`s. A node has a name, a type, a size and metadata, but no content, so memory grows with the
// number of files and not with their size. Second, planning/ compares the whole tree with the destination, and refuses
// the copy if a name is too long, a file is too large, or a file would replace a directory. Third, the copier walks the
// tree and passes each node to a `Sink`, which writes to the host or into an image. The copier does not repeat the
// checks of the second stage.
//
// The walk is depth-first and in byte order of names, so the same tree always produces the same image. A directory is
// created, or reused if it exists, before its children are copied. The sink finishes the directory after its last
// child, because adding a child changes the directory's times, and the directory's final mode may forbid adding one.
//
// The names of a hard-linked file share an `identity`. The first name is copied, and its handle is remembered. Each
// later name becomes a link to that handle, or another copy if the destination has no hard links.
//
// A file's data takes one of two routes. If the data is one range of a host file, the sink may take over the copy
// (`copyStoredFile`), and move the bytes later in a batch, possibly on a second thread. Otherwise `readInChunks` reads
// the data through one shared buffer, and skips the holes.
//
// The copier is a generator that pauses regularly, so that a tool can react to Ctrl-C. It never undoes anything. After
// a failure, the caller rolls back the image's transaction, or discards the temporary files on the host.
import { CHUNK_BYTES } from "../base/buffers";
import { withSubject } from "../base/errors";
import type { Metadata } from "../base/metadata";
import type { Span } from "../base/run-set";
import { isSteps, type Steps } from "../base/steps";
import { type Bytes, joinPath } from "../base/text";
import { TreeWalk } from "../base/tree-walk";
import { attributesWithMode } from "../volume/permissions";
import { type CopiedMetadata, keepsExisting, type Sink, type OverwriteOptions, type TargetPlace } from "./sinks/sink";
import { labelOfNode, type Reader, spansOfNode, type TreeNode } from "./tree";

export interface CopyOptions extends OverwriteOptions {
  /** Keep modes, owners, times and extended attributes. */
  readonly preserve?: boolean;
  /** Set on every copy, whatever the source has. */
  readonly override?: Partial<Metadata>;
  /** Called for each node that was copied, with its path relative to the destination directory. */
  readonly onCopied?: (node: TreeNode, path: Bytes) => void;
  readonly onProgress?: (bytes: number) => void;
}

/** All copies share one buffer. This is safe because its bytes are always consumed before a copy pauses. */
let sharedBuffer: Buffer | undefined;

/** Reads a file's data in chunks, skipping holes, and returns the file's size. It pauses between chunks. */
export function* readInChunks(
  node: TreeNode,
  consume: (bytes: Buffer, position: number) => void,
  beforeSpan?: (span: Span) => Steps,
): Steps<number> {
  if (node.size === 0) return 0;
  const buffer = (sharedBuffer ??= Buffer.allocUnsafeSlow(CHUNK_BYTES + 1));
  let reader: Reader | undefined;
  const read = (length: number, position: number): number => {
    try {
      return (reader ??= node.origin.open(node)).read(buffer, length, position);
    } catch (error) {
      throw withSubject(labelOfNode(node), error);
    }
  };
  try {
    for (const span of spansOfNode(node)) {
      const { start, count } = span;
      if (beforeSpan) yield* beforeSpan(span);
      for (let position = start; position < start + count; position += CHUNK_BYTES) {
        const wanted = Math.min(CHUNK_BYTES, start + count - position);
        const length = read(wanted, position);
        consume(buffer.subarray(0, length), position);
        if (length < wanted) return position + length;
        if (length === CHUNK_BYTES || node.spans) yield;
      }
    }
    return node.size ?? 0;
  } finally {
    reader?.close();
  }
}

export function metadataToCopy(
  { type, metadata, attributes, isImplicitParent }: TreeNode,
  { preserve, override }: Pick<CopyOptions, "preserve" | "override">,
): CopiedMetadata {
  const initialMode = (metadata.mode ?? (type === "directory" ? 0o777 : 0o666)) & 0o777;
  const kept = preserve ? metadata : {};
  return {
    initialMode,
    exact: override && !isImplicitParent ? { ...kept, ...override } : kept,
    attributes: preserve && attributes ? attributesWithMode(attributes, metadata.mode) : undefined,
  };
}

const NODES_BETWEEN_PAUSES = 64;

/** A directory whose children are being copied. */
interface OpenDirectory<Handle> {
  readonly node: TreeNode;
  readonly handle: Handle;
  readonly path: Bytes;
  /** This copy created the directory, so no name in it needs to be looked up. */
  readonly isNew: boolean;
}

/** Copies one tree. The caller must have checked the tree with `requireNoObstacles`. */
export class Copier<Handle> {
  private readonly firstCopies = new Map<string, Handle>();
  private copied = 0;

  constructor(
    private readonly sink: Sink<Handle>,
    /** Turns a path relative to the destination directory into the form that messages show. */
    private readonly describe: (path: Bytes) => string,
    private readonly options: CopyOptions,
  ) {}

  /** Copies the children of `top` into an existing directory. */
  *copyInto(directory: Handle, top: TreeNode): Steps {
    const { sink, options } = this;
    const walk = new TreeWalk<TreeNode, OpenDirectory<Handle>>("depth-first", ({ node, handle, isNew }) =>
      sink.finishDirectory(handle, metadataToCopy(node, options), isNew),
    );
    walk.enter(top.children ?? [], { node: top, handle: directory, path: "" as Bytes, isNew: false });
    for (let node = walk.next(); node; node = walk.next()) {
      const { parent } = walk;
      const path = joinPath(parent.path, node.name);
      try {
        const existing = parent.isNew ? undefined : sink.peek(parent.handle, node.name);
        const place = { parent: parent.handle, name: node.name, existing };
        if (node.type === "directory") {
          const handle = existing ? existing.handle : sink.makeDirectory(place, metadataToCopy(node, this.options));
          walk.enter(node.children ?? [], { node, handle, path, isNew: !existing });
          if (existing) continue;
        } else if (existing && keepsExisting(node, existing, options)) continue;
        else {
          const made = this.copyLeaf(place, node);
          const handle = isSteps(made) ? yield* made : made;
          if (node.identity !== undefined && handle !== undefined) this.firstCopies.set(node.identity, handle);
        }
      } catch (error) {
        throw withSubject(this.describe(path), error);
      }
      options.onCopied?.(node, path);
      if (++this.copied % NODES_BETWEEN_PAUSES === 0) yield;
    }
    sink.waitForCopies?.();
  }

  /**
   * Copies anything but a directory. Returns the handle of the copy, or the steps that produce it if the copy needs to
   * pause. Returns undefined for a hard link, and for a node that the sink skipped.
   */
  private copyLeaf(place: TargetPlace<Handle>, node: TreeNode): Steps<Handle> | Handle | undefined {
    const { sink } = this;
    const first = sink.keepsLinks && node.identity !== undefined ? this.firstCopies.get(node.identity) : undefined;
    if (first !== undefined) {
      sink.link(place, first);
      return undefined;
    }
    const copied = metadataToCopy(node, this.options);
    if (node.type !== "file") return sink.makeSpecial(place, node, copied);
    const stored = node.size === undefined || node.spans ? undefined : node.origin.locate?.(node);
    const started = stored && sink.copyStoredFile?.(place, node, copied, stored, this.options.onProgress);
    return started ?? this.copyFileInChunks(place, node, copied);
  }

  private *copyFileInChunks(place: TargetPlace<Handle>, node: TreeNode, copied: CopiedMetadata): Steps<Handle> {
    const writer = this.sink.writeFile(place, node, copied);
    try {
      const size = yield* readInChunks(node, (bytes, position) => {
        writer.write(bytes, position);
        this.options.onProgress?.(bytes.length);
      });
      return writer.finish(size);
    } finally {
      writer.abandon();
    }
  }
}

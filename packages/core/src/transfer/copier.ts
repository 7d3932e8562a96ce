import { CHUNK_BYTES } from "../base/buffers";
import { withSubject } from "../base/errors";
import type { Metadata } from "../base/metadata";
import type { Span } from "../base/run-set";
import { isSteps, type Steps } from "../base/steps";
import { type Bytes, joinPath } from "../base/text";
import { TreeWalk } from "../base/tree-walk";
import { attributesWithMode } from "../volume/permissions";
import { type CopiedMetadata, isSpared, type Sink, type Sparing, type TargetPlace } from "./sinks/sink";
import { labelOfNode, type Reader, spansOfNode, type TreeNode } from "./tree";

export interface CopyOptions extends Sparing {
  /** Keep modes, owners, times and extended attributes. */
  readonly preserve?: boolean;
  /** Set on every copy, whatever the source has. */
  readonly override?: Partial<Metadata>;
  /** Told of each node copied, with its path from the directory copied into. */
  readonly onCopied?: (node: TreeNode, path: Bytes) => void;
  readonly onProgress?: (bytes: number) => void;
}

/** One buffer serves every copy, as the core does one thing at a time. */
let sharedBuffer: Buffer | undefined;

/** Reads a file's data in pieces, skipping holes, and gives its size. It pauses between pieces. */
export function* pump(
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
  { type, metadata, attributes, isPassage }: TreeNode,
  { preserve, override }: Pick<CopyOptions, "preserve" | "override">,
): CopiedMetadata {
  const initialMode = (metadata.mode ?? (type === "directory" ? 0o777 : 0o666)) & 0o777;
  const kept = preserve ? metadata : {};
  return {
    initialMode,
    exact: override && !isPassage ? { ...kept, ...override } : kept,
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

/** The one tree copier. It assumes that `findObstacles` found none. */
export class Copier<Handle> {
  private readonly firstCopies = new Map<string, Handle>();
  private copied = 0;

  constructor(
    private readonly sink: Sink<Handle>,
    /** What messages call a path from the directory copied into. */
    private readonly describe: (path: Bytes) => string,
    private readonly options: CopyOptions,
  ) {}

  /** Copies what `top` holds into an existing directory. The stack is explicit, so that a pause costs the same at any depth. */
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
        } else if (existing && isSpared(node, existing, options)) continue;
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
    sink.settle?.();
  }

  /** Gives what it has made, or the steps that will; most files need no pause. */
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
    const adopted = stored && sink.adoptFile?.(place, node, copied, stored, this.options.onProgress);
    return adopted ?? this.pumpFile(place, node, copied);
  }

  private *pumpFile(place: TargetPlace<Handle>, node: TreeNode, copied: CopiedMetadata): Steps<Handle> {
    const writer = this.sink.writeFile(place, node, copied);
    try {
      const size = yield* pump(node, (bytes, position) => {
        writer.write(bytes, position);
        this.options.onProgress?.(bytes.length);
      });
      return writer.finish(size);
    } finally {
      writer.abandon();
    }
  }
}

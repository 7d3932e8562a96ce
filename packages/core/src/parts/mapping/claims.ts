import { catchingDamage } from "../../base/errors";
import type { FileSystem, MappingBlock, Pointer, Run } from "../../seam/file-system";
import { hasContent, type Inode } from "../../seam/inode";
import { mostMapped } from "../context";

export type Claim = Run | MappingBlock | "attributes";

export interface Claims {
  readonly runs: Run[];
  readonly mapping: MappingBlock[];
}

export interface ClaimListener {
  data(run: Run): void;
  mapping(node: MappingBlock): void;
  /** Told only for the first inode that names the block. */
  attributes?(block: number): void;
}

/**
 * Walks what inodes claim, on an image that may be damaged. Inodes that share pointer blocks could make that take
 * quadratic time, so the walks of one `ClaimWalker` together look into a bounded number of them.
 */
export class ClaimWalker {
  private budget: number;
  private readonly attributeBlocks = new Set<number>();

  constructor(private readonly fs: FileSystem) {
    this.budget = 2 * fs.blockCount;
  }

  /** Gives the cause if the walk could not be finished. */
  walk(inode: Inode, listener: ClaimListener): string | undefined {
    for (const block of this.fs.attributes?.blocksOf(inode) ?? []) {
      if (!this.attributeBlocks.has(block)) listener.attributes?.(block);
      this.attributeBlocks.add(block);
    }
    if (!hasContent(inode.type)) return undefined;
    let failure: string | undefined;
    const mapping = (node: MappingBlock): boolean => {
      listener.mapping(node);
      return this.budget-- > 0;
    };
    catchingDamage(
      () => this.fs.content(inode).walk({ data: (run) => listener.data(run), mapping }),
      (cause) => (failure = cause),
    );
    return failure;
  }

  /** Every block of an inode's content, as far as they can be found. */
  claimsOf(inode: Inode): Claims {
    const claims: Claims = { runs: [], mapping: [] };
    this.walk(inode, { data: (run) => claims.runs.push(run), mapping: (node) => claims.mapping.push(node) });
    return claims;
  }

  /** Visits every block of every inode, data and mapping alike. Gives the first cause that cut a walk short. */
  scan(visit: (inode: Inode, start: number, count: number, what: Claim) => void): string | undefined {
    let firstFailure: string | undefined;
    this.fs.inodes.scan((inode) => {
      const failure = this.walk(inode, {
        data: (run) => visit(inode, run.start, run.count, run),
        mapping: (node) => visit(inode, node.block, 1, node),
        attributes: (block) => visit(inode, block, 1, "attributes"),
      });
      firstFailure ??= failure;
    });
    return firstFailure;
  }
}

export interface HeldPointer extends Pointer {
  /** The mapping block that holds it; undefined for the inode. */
  readonly holder: number | undefined;
}

/** An inode's pointers as they are stored, in file order. It looks into each mapping block once, if `enters` allows. */
export function pointersOf(
  fs: FileSystem,
  inode: Inode,
  enters: (pointer: Pointer) => boolean = () => true,
): HeldPointer[] {
  const found: HeldPointer[] = [];
  const seen = new Set<number>();
  const content = hasContent(inode.type) ? catchingDamage(() => fs.content(inode)) : undefined;
  const visit = (node?: MappingBlock): void => {
    for (const pointer of catchingDamage(() => content?.pointersIn?.(node)) ?? []) {
      const { start, depth, logical } = pointer;
      found.push({ ...pointer, holder: node?.block });
      const isNew = depth > 0 && depth < (node?.depth ?? Infinity) && start < fs.blockCount && !seen.has(start);
      if (!isNew || found.length > mostMapped(fs) || !enters(pointer)) continue;
      seen.add(start);
      visit({ block: start, depth, logical });
    }
  };
  visit();
  return found;
}

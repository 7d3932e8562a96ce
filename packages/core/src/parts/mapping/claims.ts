import { catchingDamage } from "../../base/errors";
import type { FileSystem, MappingBlock, Pointer, Run } from "../../seam/file-system";
import { hasContent, type Inode } from "../../seam/inode";
import { maxBlocksPerWalk } from "../context";

export type Claim = Run | MappingBlock | "attributes";

export interface Claims {
  readonly runs: Run[];
  readonly mapping: MappingBlock[];
}

export interface ClaimListener {
  data(run: Run): void;
  mapping(node: MappingBlock): void;
  /** Called only for the first inode that refers to the block, because inodes may share an attribute block. */
  attributes?(block: number): void;
}

/**
 * Walks the blocks that inodes claim, in an image that may be damaged. If many inodes shared their mapping blocks, that
 * could take quadratic time. So there is a limit on the total number of mapping blocks that one `ClaimWalker` reads.
 */
export class ClaimWalker {
  private budget: number;
  private readonly attributeBlocks = new Set<number>();

  constructor(private readonly fs: FileSystem) {
    this.budget = 2 * fs.blockCount;
  }

  /** If damage stops the walk, returns the text of the damage error. */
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

  /** Returns all the data and mapping blocks of an inode that can be found. */
  claimsOf(inode: Inode): Claims {
    const claims: Claims = { runs: [], mapping: [] };
    this.walk(inode, { data: (run) => claims.runs.push(run), mapping: (node) => claims.mapping.push(node) });
    return claims;
  }

  /**
   * Visits every block of every inode. Returns the text of the first damage error that stopped a walk, if there was
   * one.
   */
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
  /** The mapping block that contains the pointer, or undefined if the inode contains it. */
  readonly holder: number | undefined;
}

/**
 * Returns an inode's pointers as they are stored, in file order. Each mapping block is read at most once, and only if
 * `enters` returns true for the pointer to it.
 */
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
      if (!isNew || found.length > maxBlocksPerWalk(fs) || !enters(pointer)) continue;
      seen.add(start);
      visit({ block: start, depth, logical });
    }
  };
  visit();
  return found;
}

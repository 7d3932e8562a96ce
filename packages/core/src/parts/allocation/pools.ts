import { Bitset } from "../../base/bitset";
import { damage } from "../../base/errors";
import { sum } from "../../base/quantities";
import { encloses, type Span } from "../../base/run-set";
import type { Allocator, Purpose, Zone } from "../../seam/file-system";
import { mappingProblems } from "../../wording/findings/blocks";

export interface BlockPool extends Span {
  readonly name: string;
  readonly purpose: Purpose;
  readonly allocator: Allocator;
}

/** Allocates from a separate range of blocks for each purpose. There is no stored bitmap. */
export class PoolAllocator implements Allocator {
  readonly recorded = undefined;

  constructor(private readonly pools: readonly BlockPool[]) {}

  poolFor(purpose: Purpose): BlockPool {
    return this.pools.find((pool) => pool.purpose === purpose)!;
  }

  allocate(wanted: number, purpose: Purpose): Span {
    return this.poolFor(purpose).allocator.allocate(wanted, purpose);
  }

  release(start: number, count: number): void {
    const pool = this.pools.find((candidate) => encloses(candidate, { start, count }));
    if (!pool) throw damage(mappingProblems.releasedOutsidePools(start));
    pool.allocator.release(start, count);
  }

  freeCount(): number {
    return sum(this.pools, (pool) => pool.allocator.freeCount());
  }

  adopt(used: Bitset): void {
    for (const pool of this.pools) pool.allocator.adopt(used);
  }

  zones(): Zone[] {
    return this.pools.map(({ name, start, count, allocator }) => ({ name, start, count, free: allocator.freeCount() }));
  }
}

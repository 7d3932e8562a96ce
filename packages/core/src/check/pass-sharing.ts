// Pass 2 finds the owners of the blocks that are claimed more than once.
//
// It needs `Survey.shared` from pass 1, and does nothing if that set is empty, as it is in a valid image. Pass 1 keeps
// only one bit for each block, so when it sees a second claim it no longer knows who made the first. This pass
// therefore walks all the regions and inodes again, and records every claim on a shared block.
//
// It reports one fault for each distinct set of owners, and collects nothing for the later passes. It does not decide
// which owner is right; repair does that.
import { RunSet } from "../base/run-set";
import { ClaimWalker } from "../parts/mapping/claims";
import { mappingProblems } from "../wording/findings/blocks";
import type { Survey } from "./survey";

/** An inode's number, or a region's name. */
type Owner = number | string;

/** Splits the shared blocks wherever a claim starts or ends, and groups the pieces that have the same owners. */
function groupByOwners(claims: Map<Owner, RunSet>): Map<string, { owners: Owner[]; blocks: RunSet }> {
  const edges = [...claims].flatMap(([owner, blocks]) =>
    blocks.spans().flatMap(({ start, count }) => [
      { at: start, owner, opens: true },
      { at: start + count, owner, opens: false },
    ]),
  );
  const groups = new Map<string, { owners: Owner[]; blocks: RunSet }>();
  const active = new Set<Owner>();
  let from = 0;
  for (const { at, owner, opens } of edges.toSorted((a, b) => a.at - b.at)) {
    if (at > from && active.size > 0) {
      const owners = [...active];
      const key = owners.map(String).toSorted().join();
      const group = groups.get(key) ?? { owners, blocks: new RunSet() };
      groups.set(key, group);
      group.blocks.add(from, at - from);
    }
    from = at;
    if (opens) active.add(owner);
    else active.delete(owner);
  }
  return groups;
}

export function surveySharing({ fs, shared, log }: Survey): void {
  if (shared.isEmpty) return;
  const claims = new Map<Owner, RunSet>();
  const note = (owner: Owner, start: number, count: number): void => {
    for (const span of shared.within(start, count)) {
      const blocks = claims.get(owner) ?? new RunSet();
      claims.set(owner, blocks);
      blocks.add(span.start, span.count);
    }
  };
  for (const region of fs.regions()) note(region.name, region.start, region.count);
  new ClaimWalker(fs).scan((inode, start, count) => note(inode.number, start, count));

  for (const { owners, blocks } of groupByOwners(claims).values()) {
    const others = owners.filter((owner) => typeof owner === "number").toSorted((a, b) => a - b);
    const regions = owners.filter((owner) => typeof owner === "string");
    const spans = blocks.spans();
    const message = mappingProblems.shared(spans, regions, others.length);
    log.report({ code: "block-double-allocated", message, others, blocks: spans, remedy: "mapping" });
  }
}

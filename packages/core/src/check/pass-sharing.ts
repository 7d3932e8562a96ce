import { listed, sum } from "../base/quantities";
import { describeSpans, RunSet } from "../base/run-set";
import { ClaimWalker } from "../parts/mapping/claims";
import type { Survey } from "./survey";

const MOST_OWNERS_NAMED = 8;

/** An inode's number, or a region's name. */
type Owner = number | string;

/** Cuts the shared blocks at every edge of a claim, and groups the pieces that have the same owners. */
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

/** Pass 2. Needs the blocks claimed twice, and runs only if there are any. Yields who claims them. */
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
    const names = [
      ...owners.filter((owner) => typeof owner === "string").map((region) => `the ${region}`),
      ...others.slice(0, MOST_OWNERS_NAMED).map((_, index) => `{${index}}`),
      ...(others.length > MOST_OWNERS_NAMED ? [`${others.length - MOST_OWNERS_NAMED} more`] : []),
    ];
    const spans = blocks.spans();
    const verb = sum(spans, (span) => span.count) === 1 ? "belongs" : "belong";
    const whom =
      names.length === 1 ? `${names[0]} more than once` : `${names.length === 2 ? "both " : ""}${listed(names, "and")}`;
    const message = `${describeSpans("block", spans)} ${verb} to ${whom}`;
    log.report({ code: "block-double-allocated", message, others, blocks: spans, remedy: "mapping" });
  }
}

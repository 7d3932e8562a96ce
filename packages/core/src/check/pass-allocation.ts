import { type Bits, spansOnlyIn } from "../base/bitset";
import { sum } from "../base/quantities";
import { describeSpans, endOf, RunSet, type Span } from "../base/run-set";
import { ClaimWalker } from "../parts/mapping/claims";
import type { Survey } from "./survey";

/** More runs than this come from one cause, a wrecked bitmap, and make one finding. */
const MOST_RUNS_APART = 20;

function grouped(spans: Span[]): Span[][] {
  return spans.length > MOST_RUNS_APART ? [spans] : spans.map((span) => [span]);
}

function subject(noun: string, spans: Span[]): string {
  return `${describeSpans(noun, spans)} ${sum(spans, (span) => span.count) === 1 ? "is" : "are"}`;
}

function reportUnmarkedBlocks({ fs, log }: Survey, spans: Span[]): void {
  const unmarked = RunSet.of(spans);
  const groups = grouped(spans).map((blocks) => ({ blocks, inodes: new Set<number>(), regions: new Set<string>() }));
  const groupsTouching = (start: number, count: number): typeof groups =>
    unmarked.overlaps(start, count)
      ? groups.filter(({ blocks }) => blocks[0]!.start < start + count && start < endOf(blocks.at(-1)!))
      : [];
  for (const { name, start, count } of fs.regions())
    for (const group of groupsTouching(start, count)) group.regions.add(name);
  new ClaimWalker(fs).scan((inode, start, count) => {
    for (const group of groupsTouching(start, count)) group.inodes.add(inode.number);
  });
  for (const { blocks, inodes, regions } of groups) {
    const owners = [...[...regions].map((name) => `the ${name}`), ...[...inodes].map((_, index) => `{${index}}`)];
    const named = owners.slice(0, 3).join(", ") + (owners.length > 3 ? ` and ${owners.length - 3} more` : "");
    const message = `${subject("block", blocks)} marked free, but used by ${named}`;
    log.report({ code: "block-unmarked", message, blocks, others: [...inodes], remedy: "allocation" });
  }
}

function compareBlocks(survey: Survey, recorded: Bits): void {
  const { fs, usage, log } = survey;
  const unmarked = spansOnlyIn(usage.blocks, recorded, 0, fs.blockCount);
  if (unmarked.length > 0) reportUnmarkedBlocks(survey, unmarked);
  for (const blocks of grouped(spansOnlyIn(recorded, usage.blocks, 0, fs.blockCount))) {
    const message = `${subject("block", blocks)} marked used, but owned by nothing`;
    log.report({ code: "block-leaked", message, blocks, remedy: "allocation" });
  }
}

function compareInodes({ fs, usage, log }: Survey, recorded: Bits): void {
  const { numbers } = fs.inodes;
  const members = (spans: Span[]): number[] =>
    spans.flatMap(({ start, count }) => Array.from({ length: Math.min(count, 1000) }, (_, index) => start + index));
  for (const spans of grouped(spansOnlyIn(usage.inodes, recorded, numbers.start, endOf(numbers)))) {
    const others = members(spans);
    const message = `${others.length === 1 ? "{0} is" : subject("inode", spans)} in use, but marked free`;
    log.report({ code: "inode-unmarked", message, others, remedy: "allocation" });
  }
  for (const spans of grouped(spansOnlyIn(recorded, usage.inodes, numbers.start, endOf(numbers)))) {
    const message = `${subject("inode", spans)} marked used, but free`;
    log.report({ code: "inode-leaked", message, others: members(spans), remedy: "allocation" });
  }
}

/** Pass 5. Needs what is in use, and holds it against the stored bitmaps. */
export function surveyAllocation(survey: Survey): void {
  const { blocks, inodes } = survey.fs;
  if (blocks.recorded) compareBlocks(survey, blocks.recorded);
  if (inodes.recorded) compareInodes(survey, inodes.recorded);
}

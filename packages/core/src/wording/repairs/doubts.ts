// The reasons why a repaired file may differ from what its owner wrote. `fscp --salvage` prints each after a path.
import { describeSpans, type Span } from "../../base/run-set";
import { statements } from "../../base/statement";

export const DOUBTS = statements("doubt", {
  damagedInode: () => "had a damaged inode, so check its mode, owner and content",
  tooFewBlocks: () => "has too few blocks for its size",
  reattachedBlocks: (blocks: readonly Span[]) =>
    `had a bad or missing block pointer; used ${describeSpans("unowned block", blocks)} as the likeliest match, so check this file`,
  sizeChanged: (stored: number, held: number) => `has size ${stored}, but its blocks hold about ${held} bytes`,
  sizeTooLarge: (stored: number, held: number) => `has size ${stored}, but holds only ${held} bytes`,
  sharedBlocks: () => "has blocks that may belong to another file, so check this file",
  movedIntoHole: () => "had blocks past its size; moved them into the hole that they fit, so check this file",
});

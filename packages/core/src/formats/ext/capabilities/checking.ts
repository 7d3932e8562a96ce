// capabilities/: one class for each optional group in seam/capabilities.ts.
import type { Span } from "../../../base/run-set";
import type { Time } from "../../../base/time";
import type { CheckedUsage, Checking } from "../../../seam/capabilities";
import type { Inode } from "../../../seam/inode";
import type { FastPath } from "../../../seam/fast-path";
import { audit } from "../checking/audit";
import { checkInode, type RuleContext } from "../checking/inode-checks";
import { reservedInodeFault } from "../checking/reserved-inodes";
import { fastPathFor } from "../checking/fast-path";
import { hasFlag } from "../context";
import { checkFoldedNames } from "../directories/casefold";
import type { ExtParts } from "../parts";
import { noteFeatures } from "../flagged-features";

/** Connects the rules in checking/ to the checker's passes. */
export class ExtChecking implements Checking {
  readonly hasInodeChecksums: boolean;
  private readonly ruleContext: RuleContext;

  constructor(private readonly fs: ExtParts) {
    const { context, attributes, contents, featuresInUse } = fs;
    this.hasInodeChecksums = context.features.has("metadata_csum");
    this.ruleContext = { ...context, attributes, contents, featuresInUse };
  }

  regionSpans(): readonly Span[] {
    return this.fs.groups.regionSpans();
  }

  fastPath(): FastPath | undefined {
    return fastPathFor(this.fs);
  }

  checkInode(inode: Inode): void {
    const { context, attributes, valueInodes } = this.fs;
    const message = inode.system && reservedInodeFault(this.fs, inode);
    if (message) context.report({ code: "inode-invalid", message, inode: inode.number, remedy: "structures" });
    (inode.system ? noteFeatures : checkInode)(this.ruleContext, inode);
    attributes.check(inode);
    if (valueInodes) inode.blocks -= valueInodes.note(inode, attributes.inInode(inode), attributes.inBlock(inode));
    if (inode.type === "directory" && hasFlag(inode.raw, "casefold") && !inode.encrypted)
      checkFoldedNames(context, inode, this.fs.directory(inode).entries());
  }

  mayHaveStoppedCounting({ raw }: Inode): boolean {
    return hasFlag(raw, "index");
  }

  audit(usage: CheckedUsage, now: Time): void {
    audit(this.fs, usage, now);
  }
}

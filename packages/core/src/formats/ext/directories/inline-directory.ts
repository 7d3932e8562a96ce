import type { Statement } from "../../../base/statement";
import type { PlacedStruct } from "../../../base/struct";
import type { Bytes } from "../../../base/text";
import { dotRecords } from "../../../parts/directories/record-directory";
import { RecordBlock } from "../../../parts/directories/records";
import type { Content, Directory, Entry } from "../../../seam/file-system";
import { type Inode, makeInode } from "../../../seam/inode";
import type { FindingCode } from "../../../seam/problem";
import type { Site } from "../../../seam/site";
import { extDirectoryProblems } from "../../../wording/findings/ext-directories";
import type { ExtContext } from "../context";
import { BLOCK_AREA } from "../structs";
import { entryTypesOf } from "./checked-directory";
import { unusedRecordFault } from "./unused-records";

export const PARENT_BYTES = 4;

/**
 * A directory that is stored in its inode: the parent's number, then records in the block area and in an attribute. It
 * is read in place, and the first change moves it to a block.
 */
export class InlineDirectory implements Directory {
  private moved: Directory | undefined;

  constructor(
    private readonly context: ExtContext,
    private readonly inode: Inode,
    private readonly content: Content,
    private readonly openMapped: () => Directory,
  ) {}

  entries(thorough?: boolean): Entry[] {
    if (this.moved) return this.moved.entries(thorough);
    const { context, inode } = this;
    const bytes = this.content.inline!;
    const report = (code: FindingCode, message: Statement, site?: Site): void =>
      context.report({ code, message, inode: inode.number, site, remedy: "directory" });
    if (inode.size !== bytes.length)
      report("size-mismatch", extDirectoryProblems.inlineSize(inode.size, bytes.length), {
        field: "size",
        expected: bytes.length,
      });
    const entries = dotRecords(inode.number, bytes.readUInt32LE(0)).map((record): Entry => ({
      ...record,
      type: "directory",
    }));
    const reportRecord = (fault: Statement): void =>
      report("entry-invalid", extDirectoryProblems.badInlineEntries(fault), { field: BLOCK_AREA.offset });
    for (const area of [bytes.subarray(PARENT_BYTES, BLOCK_AREA.size), bytes.subarray(BLOCK_AREA.size)]) {
      new RecordBlock(area, area.length, entryTypesOf(context.features)).list(entries, reportRecord);
      const fault = thorough && unusedRecordFault(area);
      if (fault) reportRecord(fault);
    }
    return entries;
  }

  entriesIn(logical: number): Entry[] | undefined {
    return this.moved?.entriesIn(logical);
  }

  find(name: Bytes): Entry | undefined {
    return this.moved ? this.moved.find(name) : this.entries().find((entry) => entry.name === name);
  }

  insert(name: Bytes, target: Inode): void {
    this.inBlocks().insert(name, target);
  }

  remove(name: Bytes): void {
    this.inBlocks().remove(name);
  }

  initialise(parent: number): void {
    this.inBlocks().setParent(parent);
  }

  setParent(parent: number): void {
    this.inBlocks().setParent(parent);
  }

  structsIn(logical: number, bytes: Buffer): PlacedStruct[] {
    return this.moved?.structsIn(logical, bytes) ?? [];
  }

  private inBlocks(): Directory {
    if (this.moved) return this.moved;
    const [, parent, ...entries] = this.entries();
    this.content.reset();
    const moved = this.openMapped();
    moved.initialise(parent!.inode);
    for (const { name, inode, type = "unknown" } of entries)
      moved.insert(name, makeInode(inode, type, Buffer.alloc(0)));
    return (this.moved = moved);
  }
}

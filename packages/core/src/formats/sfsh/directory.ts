import { roundUp, sum } from "../../base/quantities";
import type { Bytes } from "../../base/text";
import { RecordDirectory } from "../../parts/directories/record-directory";
import { RecordBlock } from "../../parts/directories/records";
import type { Entry } from "../../seam/file-system";
import type { Inode } from "../../seam/inode";

/**
 * In the original design, a directory's size is the number of bytes that its entries use, and the last record of a
 * block need not extend to the end of the block. Such a directory is read as it is. Its first change converts it to
 * whole blocks.
 */
export class SfshDirectory extends RecordDirectory {
  override insert(name: Bytes, target: Inode): void {
    this.convertToWholeBlocks();
    super.insert(name, target);
  }

  override remove(name: Bytes): void {
    this.convertToWholeBlocks();
    super.remove(name);
  }

  override setParent(parent: number): void {
    this.convertToWholeBlocks();
    super.setParent(parent);
  }

  protected override wrap(bytes: Buffer, logical: number): RecordBlock {
    const whole = new RecordBlock(bytes);
    if (!this.isSizedInBytes) return whole;
    const sized = this.inode.size - logical * bytes.length;
    const beforeZeros = roundUp(bytes.findLastIndex((byte) => byte !== 0) + 1, 4);
    // The bytes past the directory's size may contain anything, so try each place at which the records could end.
    const ends = [sized, whole.chain().end, beforeZeros].filter(
      (end) => end > 0 && end < bytes.length && (end === sized || end >= beforeZeros),
    );
    const readings = [whole, ...ends.map((end) => new RecordBlock(bytes, end))];
    const count = (records: RecordBlock): number => {
      const entries: Entry[] = [];
      records.list(entries, () => {});
      return entries.length;
    };
    return readings.find((records) => !records.fault()) ?? readings.toSorted((a, b) => count(b) - count(a))[0]!;
  }

  /** The size may either include or leave out the gaps between the entries. */
  protected override isValidSize(held: number): boolean {
    // An invalid record is reported separately, and makes the correct size unknown.
    if (!this.isSizedInBytes || this.blocks.some((_, logical) => this.view(logical).fault())) return true;
    const chains = this.blocks.map((_, logical) => this.view(logical).chain());
    const last = chains.at(-1);
    const before = (held - 1) * this.context.disk.blockSize;
    const sizes = last ? [before + last.end, before + last.lastUsed, sum(chains, ({ end }) => end)] : [];
    return [...sizes, sum(chains, ({ used }) => used)].includes(this.inode.size);
  }

  private get isSizedInBytes(): boolean {
    return this.inode.size !== this.blocks.length * this.context.disk.blockSize;
  }

  private convertToWholeBlocks(): void {
    if (!this.isSizedInBytes) return;
    this.entries();
    const lasts = this.blocks.map((_, logical) => this.view(logical).chain().last);
    this.inode.size = this.blocks.length * this.context.disk.blockSize;
    lasts.forEach((last, logical) => this.edit(logical).stretch(last));
    this.knownIndex = undefined;
  }
}

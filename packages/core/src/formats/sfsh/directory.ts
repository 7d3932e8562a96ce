import { isZero } from "../../base/buffers";
import { sum } from "../../base/quantities";
import type { Bytes } from "../../base/text";
import { RecordDirectory } from "../../parts/record-directory";
import { RecordBlock } from "../../parts/records";
import type { Inode } from "../../seam/inode";

/**
 * The design gives a directory the size of its entries, and need not stretch a block's last record to its end. Such a
 * directory is read as it is, and takes the usual shape at its first change.
 */
export class SfshDirectory extends RecordDirectory {
  override insert(name: Bytes, target: Inode): void {
    this.takeUsualShape();
    super.insert(name, target);
  }

  override remove(name: Bytes): void {
    this.takeUsualShape();
    super.remove(name);
  }

  override setParent(parent: number): void {
    this.takeUsualShape();
    super.setParent(parent);
  }

  protected override wrap(bytes: Buffer, logical: number): RecordBlock {
    const whole = new RecordBlock(bytes);
    if (!this.isSizedInBytes) return whole;
    const { end } = whole.chain();
    const sized = this.inode.size - logical * bytes.length;
    // Past the size, a block may hold anything.
    if (sized > 0 && sized <= end && !new RecordBlock(bytes, sized).fault()) return new RecordBlock(bytes, sized);
    return end > 0 && isZero(bytes.subarray(end)) ? new RecordBlock(bytes, end) : whole;
  }

  /** Entries are counted with or without the gaps between them. */
  protected override isSoundSize(held: number): boolean {
    if (!this.isSizedInBytes) return true;
    const chains = this.blocks.map((_, logical) => this.view(logical).chain());
    const last = chains.at(-1);
    const before = (held - 1) * this.context.disk.blockSize;
    const sizes = last ? [before + last.end, before + last.lastUsed, sum(chains, ({ end }) => end)] : [];
    return [...sizes, sum(chains, ({ used }) => used)].includes(this.inode.size);
  }

  private get isSizedInBytes(): boolean {
    return this.inode.size !== this.blocks.length * this.context.disk.blockSize;
  }

  private takeUsualShape(): void {
    if (!this.isSizedInBytes) return;
    this.entries();
    const lasts = this.blocks.map((_, logical) => this.view(logical).chain().last);
    this.inode.size = this.blocks.length * this.context.disk.blockSize;
    lasts.forEach((last, logical) => this.edit(logical).stretch(last));
    this.knownIndex = undefined;
  }
}

import { refusal, unsupported } from "../../../base/errors";
import type { Identity, Labelling } from "../../../seam/capabilities";
import { identityIn, parseUuid, setName } from "../groups/identity";
import { writeBackups } from "../groups/superblock-copies";
import { isValueInode } from "../inodes/inode-codec";
import type { ExtParts } from "../parts";
import { reseal } from "../reseal";
import { SUPERBLOCK } from "../structs";

const { fields } = SUPERBLOCK;

/** Reads and changes the label and the UUID. A new UUID changes every checksum, unless the seed has its own field. */
export class ExtLabelling implements Labelling {
  /** `reopen` reads the superblock again, and returns parts that use its new checksum seed. */
  constructor(
    private readonly fs: ExtParts,
    private readonly reopen: () => ExtParts,
  ) {}

  identity(): Identity {
    return identityIn(this.fs.context.superblock.view());
  }

  setIdentity({ label, uuid }: Partial<Identity>): void {
    const { superblock, disk, geometry, features } = this.fs.context;
    if (uuid !== undefined && features.has("stable_inodes"))
      throw refusal(
        "EPERM",
        "the UUID cannot be changed, because the image has stable_inodes and its encryption keys may depend on the UUID",
      );
    if (uuid !== undefined && !features.has("metadata_csum_seed")) this.requireNoValueInodes(uuid);
    if (label !== undefined) setName(superblock.edit(), "volume_name", label);
    if (uuid !== undefined) fields.uuid.slice(superblock.edit()).set(parseUuid(uuid));
    this.fs.flush();
    if (uuid !== undefined && !features.has("metadata_csum_seed")) reseal(this.fs, this.reopen());
    writeBackups(disk, geometry);
  }

  /** The hash of a value inode depends on the UUID, and so does the hash of each entry that refers to it. */
  private requireNoValueInodes(newUuid: string): void {
    const { context } = this.fs;
    if (!this.fs.valueInodes || fields.uuid.slice(context.superblock.view()).equals(parseUuid(newUuid))) return;
    this.fs.inodes.scan(({ number, raw }) => {
      if (isValueInode(context, number, raw))
        throw unsupported(`inode ${number} uses ea_inode, and its hash depends on the UUID; use tune2fs -U for this`);
    });
  }
}

// What a repair reports for a `RecoveryStep`, which is a change that was made in memory before the image could be read.
// Each action is in the past tense, like the other repair actions.
import { statements } from "../../base/statement";
import { eachChange, type FieldChange } from "../findings/superblock";

export const recoveryActions = statements("recovery", {
  replayLog: () => "replayed the log",
  emptyLog: () => "emptied the log, because its header was invalid",
  correctSuperblockByte: (offset: number, stored: number, corrected: number) =>
    `changed byte ${offset} of the superblock from 0x${stored.toString(16)} to 0x${corrected.toString(16)}, so that it matches its checksum`,
  changeSuperblockFields: (changes: readonly FieldChange[]) =>
    `changed the superblock's ${eachChange(changes, ({ name, stored, proposed }) => `${name} from ${stored} to ${proposed}`)}`,
  keepSuperblock: () => "kept the stored superblock",
});

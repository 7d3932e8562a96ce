import { textOf } from "../../base/statement";
import { isZero } from "../../base/buffers";
import { listed } from "../../base/quantities";
import { trueLinks } from "../../check/pass-links";
import { stalePointers } from "../../check/stale";
import { readBytes } from "../../device/device";
import type { Inode } from "../../seam/inode";
import { readData } from "../../volume/file-data";
import { livingInode, rubbishSlots } from "../evidence/slots";
import { leaks } from "../evidence/leaks";
import { garbledInodes, hasVerifiedRecord, isUntrusted, overwrittenInodes } from "../evidence/trust";
import { weighType } from "../evidence/types";
import type { Job, Mender, Round } from "../round";
import { resetUnconfirmed } from "./unconfirmed";

const MOST_STORED_LINKS = 0xffff;

/** Whether going back to a smaller size would cut data off, as when a driver grew a file and left the checksum. */
function cutsOffData({ volume }: Round, before: Inode | undefined, after: Inode | undefined): boolean {
  if (before?.type !== "file" || !after || after.size >= before.size) return false;
  const tail = Buffer.alloc(Math.min(before.size - after.size, volume.disk.blockSize));
  readData(volume, before, tail, after.size);
  return !isZero(tail);
}

/** Rule 2: a checksum that points at one byte is believed over that byte. */
export const mendWrongBytes: Mender = (round) =>
  round.faults.flatMap(({ wrongByte, inode, isCorrectedInMemory }): Job[] => {
    if (!wrongByte || isCorrectedInMemory) return [];
    const { disk, fs } = round.volume;
    const { block, offset, mask } = wrongByte;
    const position = offset + (block === undefined ? fs.inodes.locate(inode!)!.position : block * disk.blockSize);
    const purpose = `put byte ${offset} of ${block === undefined ? round.namer.labelOf(inode!) : `block ${block}`} right, by its checksum`;
    const flip = (): void => disk.write(Uint8Array.of(readBytes(disk, position, 1)[0]! ^ mask), position);
    const run = (): string[] => {
      const read = (): Inode | undefined => (block === undefined ? round.volume.fs.inodes.read(inode!) : undefined);
      const before = read();
      flip();
      if (!cutsOffData(round, before, read())) return [purpose];
      flip();
      return [];
    };
    return [{ key: `byte ${position}`, purpose, inode: block === undefined ? inode : undefined, run }];
  });

/** The inodes that entries name in vain, and the root if it is free. */
export function missingInodes({ faults, survey }: Round): number[] {
  const named = faults.flatMap(({ entry }) => entry?.inode ?? []);
  return [...new Set([survey.fs.root, ...named])].filter((number) => !survey.typeOf(number));
}

/** The inodes that are in use by their own records and point at leaks, but that a wrong count of unused slots hides. */
function hiddenOwners(round: Round): number[] {
  const { survey, volume } = round;
  if (!volume.fs.checking?.hasInodeChecksums) return [];
  const owners = new Set(stalePointers(survey, round.ask(leaks)).map(({ inode }) => inode));
  return [...owners].filter((number) => !survey.typeOf(number) && volume.fs.inodes.read(number));
}

export const reviveInodes: Mender = (round) => {
  const named = new Set(missingInodes(round));
  return [...new Set([...named, ...hiddenOwners(round)])].flatMap((number): Job[] => {
    const inode = livingInode(round, number);
    if (!inode) return [];
    const reason = named.has(number) ? "an entry names it" : "its blocks are still marked as used";
    const purpose = `take inode ${number} back into use, as ${reason}`;
    const run = (): string[] => {
      const type = inode.type === "unknown" ? weighType(round, inode) : inode.type;
      round.volume.fs.inodes.revive({ ...inode, type, links: Math.max(1, inode.links) });
      return [purpose];
    };
    return [{ key: `revive ${number}`, purpose, inode: number, run }];
  });
};

function ordinarySuspects(round: Round, numbers: Iterable<number>): number[] {
  const { survey, hopeless } = round;
  return [...new Set(numbers)].filter(
    (number) => survey.typeOf(number) && !hopeless.has(number) && !round.ask(rubbishSlots).has(number),
  );
}

/** Comes before every other remedy for an inode, as those would destroy what a wrong type hides. */
export const mendTypes: Mender = (round) => {
  const { survey, volume, faults } = round;
  const { root } = volume.fs;
  // Neither an entry nor a wrong count can overrule the type of an inode whose checksum verifies.
  const isVerified = (number: number): boolean => hasVerifiedRecord(round, number);
  const doubtedByOthers = [
    ...round.suspects("size", "links"),
    ...faults.flatMap(({ code, entry }) => (code === "entry-invalid" && entry ? entry.inode : [])),
  ].filter((number) => !isVerified(number));
  const numbers = [root, ...round.suspects("inode", "mapping", "directory"), ...doubtedByOthers];
  // Where a directory has no mark of its own, one that passes for a file shows only by its orphans.
  if (!volume.limits.dotEntries && survey.orphans.length > 0)
    survey.forEachIn(survey.usage.inodes, (number) => numbers.push(number));
  return ordinarySuspects(round, numbers).flatMap((number) => {
    const known = survey.typeOf(number);
    if (survey.system.has(number) || (number === root && known === "directory")) return [];
    const type = weighType(round, { ...volume.inode(number), type: known! });
    // A file may hold any bytes, those of a directory too.
    if (type === known || (known === "file" && type === "directory" && number !== root && isVerified(number)))
      return [];
    return round.jobsFor([number], "retype", (inode, label) => {
      volume.save({ ...inode, type, device: undefined });
      return [`make ${label} a ${type}, as most of the evidence says`];
    });
  });
};

/** Runs before anything else reads the inodes' fields as evidence. The entries that named them are then dropped. */
export const clearOverwritten: Mender = (round) =>
  round.jobsFor(overwrittenInodes(round), "clear", (inode, label) => {
    round.volume.fs.inodes.clear(inode.number);
    round.history.sawLoss = round.history.sawShortfall = true;
    return [`clear ${label}, because it was overwritten and nothing confirms any of its fields`];
  });

/** Comes before the other remedies for an inode, because saving the inode gives it a valid checksum again. */
export const resetUntrusted: Mender = (round) => {
  const suspects = ordinarySuspects(round, [...round.suspects("inode"), ...round.ask(garbledInodes)]).filter(
    (number) => isUntrusted(round, number) && !round.history.untrusted.has(number) && !round.survey.system.has(number),
  );
  return round.jobsFor(suspects, "reset the fields of", (stored, label) => {
    const { volume, survey, history } = round;
    const known = survey.typeOf(stored.number)!;
    const type = weighType(round, { ...stored, type: known });
    const inode = type === known ? stored : { ...stored, type, device: undefined };
    const ownChanges = volume.fs.repairing?.resetOwnFields?.(inode) ?? [];
    volume.fs.checking?.checkInode?.(inode);
    const changes = [...resetUnconfirmed(round, inode), ...ownChanges];
    volume.save(inode);
    history.untrusted.add(inode.number);
    round.doubt(inode.number, "had a damaged inode", false);
    return [
      ...(type === known ? [] : [`make ${label} a ${type}, as most of the evidence says`]),
      ...(changes.length > 0
        ? [
            `in ${label}, change ${listed(changes, "and")}, because nothing confirms ${changes.length > 1 ? "them" : "it"}`,
          ]
        : []),
      describeRewrite(round, inode.number, label),
    ];
  });
};

function describeRewrite(round: Round, number: number, label: string): string {
  const faults = round.faultsOf(number).filter(({ remedy }) => remedy === "inode");
  return [`rewrite ${label}`, ...(faults[0] ? [`which ${textOf(faults[0].message)}`] : [])].join(", ");
}

export const mendInodes: Mender = (round) =>
  round.jobsFor(ordinarySuspects(round, round.suspects("inode")), "rewrite", (inode, label) => {
    round.volume.fs.checking?.checkInode?.(inode);
    round.volume.save(inode);
    return [describeRewrite(round, inode.number, label)];
  });

export const mendAttributes: Mender = (round) =>
  round.jobsFor(ordinarySuspects(round, round.suspects("attributes")), "mend the attributes of", (inode, label) => {
    const { volume } = round;
    const attributes = volume.fs.attributes!;
    attributes.write(inode, attributes.read(inode));
    volume.save(inode);
    return [`write the attributes of ${label} anew, from those that can be read`];
  });

export const freeRubbish: Mender = (round) =>
  round.jobsFor([...round.ask(rubbishSlots)], "free", (inode, label) => {
    round.volume.fs.inodes.clear(inode.number);
    return [`free ${label}, which has no name and no data`];
  });

export const mendLinks: Mender = (round) =>
  round.jobsFor(round.suspects("links"), "count the links of", (inode, label) => {
    const { volume, survey } = round;
    inode.links = Math.min(trueLinks(survey, inode.number), MOST_STORED_LINKS);
    volume.save(inode);
    return [`set the link count of ${label} to ${volume.inode(inode.number).links}`];
  });

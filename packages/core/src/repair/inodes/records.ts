// inodes/: the repairs of an inode's own fields, such as its type, size and link count, and whether it is in use.
import { copyOf, isZero } from "../../base/buffers";
import { trueLinks } from "../../check/pass-links";
import { stalePointers } from "../../check/stale";
import { readBytes } from "../../device/device";
import type { Inode } from "../../seam/inode";
import { readData } from "../../volume/file-data";
import type { FieldChange } from "../../wording/repairs/actions";
import { DOUBTS } from "../../wording/repairs/doubts";
import { GOALS } from "../../wording/repairs/failures";
import { type Action, action, because } from "../actions";
import { inodeToRevive, garbageSlots } from "../evidence/slots";
import { leaks } from "../evidence/leaks";
import { garbledInodes, hasVerifiedRecord, isUntrusted, overwrittenInodes } from "../evidence/trust";
import { weighType } from "../evidence/types";
import type { Job, Planner, Round } from "../round";
import { changedInSlot, saveAndCompare } from "./field-changes";
import { resetUnconfirmed } from "./unconfirmed";

const MAX_STORED_LINKS = 0xffff;

/**
 * Whether restoring a smaller size would cut off data. That happens if a driver grew a file and did not update the
 * checksum.
 */
function cutsOffData({ volume }: Round, before: Inode | undefined, after: Inode | undefined): boolean {
  if (before?.type !== "file" || !after || after.size >= before.size) return false;
  const tail = Buffer.alloc(Math.min(before.size - after.size, volume.disk.blockSize));
  readData(volume, before, tail, after.size);
  return !isZero(tail);
}

/** If a failed checksum shows that exactly one byte is wrong, corrects that byte. */
export const correctWrongBytes: Planner = (round) =>
  round.faults.flatMap(({ wrongByte, inode, isCorrectedInMemory }): Job[] => {
    if (!wrongByte || isCorrectedInMemory) return [];
    const { disk, fs } = round.volume;
    const { block, offset, mask } = wrongByte;
    const position = offset + (block === undefined ? fs.inodes.locate(inode!)!.position : block * disk.blockSize);
    const place = block ?? round.namer.labelOf(inode!);
    const flip = (): void => disk.write(Uint8Array.of(readBytes(disk, position, 1)[0]! ^ mask), position);
    const run = (): Action[] => {
      const read = (): Inode | undefined => (block === undefined ? round.volume.fs.inodes.read(inode!) : undefined);
      const before = read();
      const old = readBytes(disk, position, 1)[0]!;
      flip();
      if (!cutsOffData(round, before, read())) return [action("correctedByte", place, offset, old, old ^ mask)];
      flip();
      return [];
    };
    const goal = GOALS.correctByte(place, offset);
    return [{ key: `correctByte ${position}`, goal, inode: block === undefined ? inode : undefined, run }];
  });

/** The free inodes that directory entries name, and the root if it is free. */
export function missingInodes({ faults, survey }: Round): number[] {
  const named = faults.flatMap(({ entry }) => entry?.inode ?? []);
  return [...new Set([survey.fs.root, ...named])].filter((number) => !survey.typeOf(number));
}

/**
 * The inodes that look valid and point at leaked blocks, but that a wrong count of unused slots hides from the check.
 */
function hiddenOwners(round: Round): number[] {
  const { survey, volume } = round;
  if (!volume.fs.checking?.hasInodeChecksums) return [];
  const owners = new Set(stalePointers(survey, round.ask(leaks)).map(({ inode }) => inode));
  return [...owners].filter((number) => !survey.typeOf(number) && volume.fs.inodes.read(number));
}

export const reviveInodes: Planner = (round) => {
  const named = new Set(missingInodes(round));
  return [...new Set([...named, ...hiddenOwners(round)])].flatMap((number): Job[] => {
    const { value: inode, decision } = inodeToRevive(round, number);
    if (!inode) return [];
    const run = (): Action[] => {
      const type = inode.type === "unknown" ? weighType(round, inode) : { value: inode.type };
      round.volume.fs.inodes.revive({ ...inode, type: type.value, links: Math.max(1, inode.links) });
      return [because(action("revivedInode", number, named.has(number)), decision, type.decision)];
    };
    return [{ key: `revive ${number}`, goal: GOALS.revive(number), inode: number, run }];
  });
};

function ordinarySuspects(round: Round, numbers: Iterable<number>): number[] {
  const { survey, unrepairable } = round;
  return [...new Set(numbers)].filter(
    (number) => survey.typeOf(number) && !unrepairable.has(number) && !round.ask(garbageSlots).has(number),
  );
}

/**
 * Runs before the jobs that rewrite an inode or its mapping, because they would destroy content that a wrong type
 * hides.
 */
export const correctTypes: Planner = (round) => {
  const { survey, volume, faults } = round;
  const { root } = volume.fs;
  // Neither an entry nor a wrong count can overrule the type of an inode whose checksum verifies.
  const isVerified = (number: number): boolean => hasVerifiedRecord(round, number);
  const doubtedByOthers = [
    ...round.suspects("size", "links"),
    ...faults.flatMap(({ code, entry }) => (code === "entry-invalid" && entry ? entry.inode : [])),
  ].filter((number) => !isVerified(number));
  const numbers = [root, ...round.suspects("inode", "mapping", "directory"), ...doubtedByOthers];
  // Without "." and "..", the only sign of a directory that is typed as a file is that its children are orphans.
  if (!volume.limits.dotEntries && survey.orphans.length > 0)
    survey.forEachIn(survey.usage.inodes, (number) => numbers.push(number));
  return ordinarySuspects(round, numbers).flatMap((number) => {
    const known = survey.typeOf(number);
    if (survey.system.has(number) || (number === root && known === "directory")) return [];
    const { value: type, decision } = weighType(round, { ...volume.inode(number), type: known! });
    // A verified file stays a file even if its content looks like a directory's, because a file may hold any bytes.
    if (type === known || (known === "file" && type === "directory" && number !== root && isVerified(number)))
      return [];
    return round.jobsFor([number], "changeType", (inode, label) => {
      volume.save({ ...inode, type, device: undefined });
      return [because(action("changedType", label, known!, type), decision)];
    });
  });
};

/** Runs before anything else reads the inodes' fields as evidence. The entries that named them are then dropped. */
export const clearOverwritten: Planner = (round) =>
  round.jobsFor(overwrittenInodes(round), "clear", (inode, label) => {
    round.volume.fs.inodes.clear(inode.number);
    round.history.sawLoss = round.history.sawShortfall = true;
    return [because(action("clearedOverwrittenInode", label), round.ask(garbledInodes).get(inode.number))];
  });

/** Runs before the other jobs for an inode, because saving the inode gives it a valid checksum again. */
export const resetUntrusted: Planner = (round) => {
  const suspects = ordinarySuspects(round, [...round.suspects("inode"), ...round.ask(garbledInodes).keys()]).filter(
    (number) => isUntrusted(round, number) && !round.history.untrusted.has(number) && !round.survey.system.has(number),
  );
  return round.jobsFor(suspects, "resetFields", (stored, label) => {
    const { volume, survey, history } = round;
    const known = survey.typeOf(stored.number)!;
    const { value: type, decision } = weighType(round, { ...stored, type: known });
    const inode = type === known ? stored : { ...stored, type, device: undefined };
    const roles = volume.fs.inodes.locate(inode.number)?.struct.roles;
    const original = copyOf(inode.raw);
    const byFormat = volume.fs.repairing?.resetOwnFields?.(inode) ?? [];
    const ownFields = changedInSlot(volume, inode, original, inode.raw);
    volume.fs.checking?.checkInode?.(inode);
    const reset = resetUnconfirmed(round, inode);
    const saved = saveAndCompare(volume, inode);
    history.untrusted.add(inode.number);
    round.doubt(inode.number, DOUBTS.damagedInode(), false);
    const reported = new Set([...reset, ...ownFields].map(({ field }) => roles?.[field] ?? field));
    const unreported = saved.filter(({ field }) => !reported.has(field));
    return [
      ...(type === known ? [] : [because(action("changedType", label, known, type), decision)]),
      ...(reset.length + byFormat.length > 0 ? [action("resetFields", label, reset, byFormat)] : []),
      because(describeRewrite(round, inode.number, label, unreported), round.ask(garbledInodes).get(inode.number)),
    ];
  });
};

function describeRewrite(round: Round, number: number, label: string, changes: readonly FieldChange[]): Action {
  const fault = round.faultsOf(number).find(({ remedy }) => remedy === "inode");
  return action("rewroteInode", label, changes, fault?.message);
}

/** The format corrects the inode in memory as it checks it, so saving the checked inode repairs it. */
export const rewriteInodes: Planner = (round) =>
  round.jobsFor(ordinarySuspects(round, round.suspects("inode")), "rewrite", (inode, label) => {
    round.volume.fs.checking?.checkInode?.(inode);
    return [describeRewrite(round, inode.number, label, saveAndCompare(round.volume, inode))];
  });

export const repairAttributes: Planner = (round) =>
  round.jobsFor(ordinarySuspects(round, round.suspects("attributes")), "repairAttributes", (inode, label) => {
    const { volume } = round;
    const attributes = volume.fs.attributes!;
    attributes.write(inode, attributes.read(inode));
    volume.save(inode);
    return [action("rebuiltAttributes", label)];
  });

export const freeGarbage: Planner = (round) =>
  round.jobsFor([...round.ask(garbageSlots)], "free", (inode, label) => {
    round.volume.fs.inodes.clear(inode.number);
    return [action("freedGarbageInode", label)];
  });

export const correctLinkCounts: Planner = (round) =>
  round.jobsFor(round.suspects("links"), "countLinks", (inode, label) => {
    const { volume, survey } = round;
    const before = inode.links;
    inode.links = Math.min(trueLinks(survey, inode.number), MAX_STORED_LINKS);
    volume.save(inode);
    return [action("changedLinkCount", label, before, volume.inode(inode.number).links)];
  });

import { isZero } from "../../base/buffers";
import { describeSpans, RunSet, single } from "../../base/run-set";
import { quoted } from "../../base/text";
import type { Change } from "../../device/store";
import { type Fault, MOST_LISTED } from "../fault-log";
import type { WrongBytes } from "../locate";
import { isPlausible } from "../stale";
import { Evidence, type Hypothesis } from "./evidence";

/** What makes an entry's slots, or a broken record, read as unused. */
function clearing(evidence: Evidence, fault: Fault): Change[] {
  const { layout, expected, field } = evidence.placeOf(fault);
  if (!layout?.vacant && !layout?.struct.role("inode")) return [];
  const isBroken = !fault.entry && typeof expected === "object";
  return (fault.entry ? evidence.locator.slotsLike(fault.inode!, fault.entry) : [layout]).flatMap((slot) => {
    if (layout.vacant) return [{ position: slot.position, bytes: layout.vacant }];
    const at = (name: string): WrongBytes =>
      evidence.locator.resolve({ ...layout, position: slot.position, field: name });
    return [...evidence.setting(at("inode"), 0), ...(isBroken ? evidence.setting(at(field!), expected.most) : [])];
  });
}

export function* unzeroedDirectoryBlocks(evidence: Evidence): Iterable<Hypothesis> {
  const { survey } = evidence;
  // Where files have lost their names, the rubbish lies on top of entries.
  if (!survey || survey.orphans.length > 0) return;
  const { blockSize } = survey.disk;
  const blockOf = (fault: Fault): number => Math.floor(evidence.placeOf(fault).offset / blockSize);
  const isBrokenRecord = (fault: Fault): boolean => !fault.entry && evidence.placeOf(fault).field === "record_length";
  const faults = evidence.faults.filter(
    (fault) => fault.entry ?? (fault.code === "entry-invalid" && isBrokenRecord(fault)),
  );
  // A directory that has a block too many has a wrong pointer.
  const strayed = new Set(
    evidence.ofCode("size-mismatch", "block-unmarked").flatMap(({ inode, others }) => inode ?? others),
  );
  const rubbishByBlock = new Map<number, Set<number>>();
  for (const fault of faults) {
    const { position } = evidence.placeOf(fault).layout ?? {};
    if (position === undefined || survey.shared.has(blockOf(fault)) || strayed.has(fault.inode)) continue;
    const places = rubbishByBlock.get(blockOf(fault)) ?? new Set();
    // A broken record stands for all that follows it, if anything does.
    const rest = survey.disk.view(blockOf(fault)).subarray(position % blockSize);
    if (isBrokenRecord(fault) && rest.filter((byte) => byte !== 0).length > rest.length / 2)
      places.add(position).add(-1);
    if (fault.entry && !isPlausible(survey, fault.entry) && !survey.typeOf(fault.entry.inode))
      for (const slot of evidence.locator.slotsLike(fault.inode!, fault.entry)) places.add(slot.position);
    rubbishByBlock.set(blockOf(fault), places);
  }
  const echoes = faults.filter((fault) => (rubbishByBlock.get(blockOf(fault))?.size ?? 0) > 1);
  if (echoes.length === 0) return;
  const blocks = RunSet.of(echoes.map((fault) => single(blockOf(fault)))).spans();
  yield {
    mistake: `old bytes pass for entries of ${evidence.nameOf(echoes.map(({ inode }) => inode!))}, as nothing zeroed ${describeSpans("directory block", blocks)}`,
    supposing: "without those",
    changes: echoes.flatMap((fault) => clearing(evidence, fault)),
  };
}

export function* unclearedEntries(evidence: Evidence): Iterable<Hypothesis> {
  const { survey, leaked } = evidence;
  if (!survey || survey.orphans.length > 0) return;
  const { inodes } = survey.fs;
  const reaching = new Set(evidence.stale.map(({ inode }) => inode));
  const unreached = leaked.without(RunSet.of(evidence.stale)).spans().slice(0, MOST_LISTED);
  const hasLostData = survey.fs.blocks.recorded
    ? unreached.some(({ start }) => !isZero(survey.disk.view(start)))
    : evidence.ofCode("count-wrong").some(({ inode }) => inode === undefined);
  // An inode that was never written looks the same, but for its bit and its blocks, which nothing reaches.
  const wasFreed = (number: number): boolean =>
    inodes.recorded?.find(true, number, number + 1) !== number && (!hasLostData || reaching.has(number));
  const isLinkLost = evidence.ofCode("link-count-wrong").some(({ inode }) => survey.typeOf(inode!) === "file");
  const echoes = evidence
    .ofCode("entry-dangling")
    .filter(
      ({ entry }) => entry && isPlausible(survey, entry) && !survey.system.has(entry.inode) && wasFreed(entry.inode),
    );
  if (echoes.length === 0 || isLinkLost) return;
  const more = echoes.length > 1 ? `, as did ${echoes.length - 1} more` : "";
  const { entry, inode } = echoes[0]!;
  yield {
    mistake: `inode ${entry!.inode} was freed, but its entry ${quoted(entry!.name)} stayed in ${evidence.nameOf([inode!])}${more}`,
    supposing: "with that cleared",
    changes: echoes.flatMap((fault) => clearing(evidence, fault)),
  };
}

// The wording of the questions that repair asks, of their answers, and of the evidence for the answers.
// `fsck -v --repair` prints these. The weights are not here: they belong to the code that asks each question.
import { counted, listed } from "../base/quantities";
import { describeSpans, type Span } from "../base/run-set";
import { type Statement, statements } from "../base/statement";
import { type Clue, type Decision, type Reading, weightOf } from "../base/weigh";
import type { FileType } from "../seam/inode";

export const QUESTIONS = statements("question", {
  slotInUse: () => "Is the inode in use?",
  inodeIntact: () => "Can the fields of the inode be trusted?",
  type: () => "What type does the inode have?",
  sizeOrPointers: () => "The file has blocks past its size. Is the size wrong, or are the pointers wrong?",
  targetLength: () => "How long is the symlink's target?",
  ownerOfLeak: (blocks: readonly Span[]) => `Which file owns ${describeSpans("leaked block", blocks)}?`,
  leakIsData: () => "Are the leaked blocks free space, or part of a file?",
  superblock: () => "Which values should the superblock have?",
  tableLocation: (group: number, table: string) => `Where is group ${group}'s ${table.replace("_", " ")}?`,
});

export const ANSWERS = statements("answer", {
  inUse: () => "it is in use",
  free: () => "it is free",
  garbled: () => "no, the inode was overwritten in whole or in part",
  type: (type: FileType) => `it is a ${type}`,
  pointersWrong: () => "the pointers past the size are wrong",
  sizeWrong: () => "the size is wrong",
  pointerMisplaced: () => "the blocks belong in a hole within the size",
  length: (bytes: number) => counted(bytes, "byte"),
  ownedAt: (logical: number) => `this file does, starting at block ${logical} of the file`,
  partOfFile: () => "they may be part of a file",
  superblock: (changed: readonly (readonly [field: string, value: number])[]) =>
    changed.length === 0
      ? "the stored values"
      : listed(
          changed.map(([field, value]) => `${field} ${value}`),
          "and",
        ),
  atBlock: (block: number) => `at block ${block}`,
});

/** Makes a function for each name, which takes the result of the test and the weight. */
function clues<Name extends string>(
  texts: Record<Name, string>,
): Record<Name, (holds: boolean | undefined, weight?: number) => Clue> {
  const entries = Object.entries<string>(texts).map(([name, text]) => [
    name,
    (holds: boolean | undefined, weight = 1): Clue => ({ name, text, holds, weight }),
  ]);
  return Object.fromEntries(entries) as ReturnType<typeof clues<Name>>;
}

export const CLUES = clues({
  // Is the inode in use?
  slotLooksFree: "the check read its slot as free",
  inodeMarkedFree: "the inode bitmap marks it as free",
  blocksNotHeld: "some of its blocks are marked as free or belong to something else",
  inodeIsReferenced: "a directory entry names it, or it points at leaked blocks",
  inodeMarkedUsed: "the inode bitmap marks it as used",
  blocksStillHeld: "its blocks are still allocated, and nothing else owns them",

  // Can the fields of the inode be trusted?
  checksumFails: "its checksum does not match",
  typeOrFlagsInvalid: "its type, or a field that the format checks, is invalid",
  linkCountTooHigh: "its link count is far too high",
  sizeImpossible: "its size is impossible",
  blockCountImpossible: "it counts more blocks than the file system has",
  pointersUnconfirmed: "its pointers are invalid, or most of them do not lead to data of its own",

  // What type does the inode have?
  typeInInode: "the inode records this type",
  typeInEntry: "its directory entry records this type",
  isRoot: "it is the root, which must be a directory",
  holdsNothing: "it has size 0 and no blocks",
  holdsFileData: "it holds data that does not look like directory entries",
  holdsTarget: "its content is a possible symlink target",
  hasSymlinkMode: "it has mode 0777, as symlinks do",
  inlineOnlyAsSymlink: "its content is in the inode itself, which only a symlink allows here",
  startsWithDots: 'its content starts with a "." entry for this inode and a ".." entry',
  namesOwnChildren: "its content has an entry for an inode that would otherwise lack a name",
  orphansExist: "some inodes are in no directory, so a directory has lost its entries",
  hasDirectoryLinks: "its link count is at least 2, as a directory's is",

  // Is the size wrong, or are the pointers wrong?
  sizeInInode: "the inode records this size",
  extraMarkedFree: "the bitmap marks the blocks past the size as free",
  extraHoldsZeros: "the blocks past the size hold only zeros",
  countMatchesSize: "the inode's block count matches the size",
  dataEndsAtSize: "the data in the last block ends exactly at the size",
  otherPointersBad: "other pointers of the file are invalid",
  sizeEndsOnBoundary: "the size ends at a block boundary, and nothing shows that the next block continues the file",
  pointersInInode: "the inode points at the blocks",
  extraMarkedUsed: "the bitmap marks the blocks as used, and no other inode owns them",
  extraHoldsData: "the blocks hold data",
  countMatchesPointers: "the inode's block count includes the blocks",
  fitsOneHole: "the blocks fit exactly one hole in the file",

  // How long is the symlink's target?
  endsWithNul: "a NUL byte ends the target there",
  textContinues: "the bytes between the size and the NUL are text",

  // Which file owns a block?
  followsPrevious: "on disk, the blocks come directly after the file's previous block",
  precedesNext: "on disk, the blocks come directly before the file's next block",
  onlyMatch: "no other leaked blocks fit this gap in the file, and these blocks fit no other gap",
  reachedByLeakedMapping: "a leaked mapping block points at them, and at nothing but leaked blocks",
  holdsEntriesOfDirectory: 'the block holds this directory\'s "." entry, or entries for inodes that lack a name',
  pointerPastSize: "the pointer is past the size of its file",
  pointerOutOfSequence: "the block is not next to the file's other blocks",
  dataEndsElsewhere: "the data in the block does not end at the size of the file",

  // Are the leaked blocks free space, or part of a file?
  leakHoldsData: "the blocks hold data",
  fileLostBlocks: "the image has a sign that a file lost blocks, such as other damage or data past a file's size",

  // Were the bytes of a number written in the wrong order?
  muchSmallerSwapped: "the number is much smaller with its bytes reversed",
  notSmallerSwapped: "the number changes with its bytes reversed, but does not become much smaller",

  // Which values should the superblock have?
  valuesAreStored: "the superblock, or its backup, stores these values",
  layoutPossible: "the layout is possible",
  passesRequiredTest: "the values pass a test that every valid image passes, such as having a root directory",
  usualValue: "a value is the one that mkfs usually chooses",
  usualValues: "the values are those that mkfs usually chooses",
  fitsBlockSize: "a field that depends on the block size has the matching value",
  blockCountPossible: "the block count covers the inode table, and fits in the bitmap",
  blocksFitOneGroup: "the number of blocks equals the number in one group",
  inodesFitOneGroup: "the number of inodes equals the number in one group",
  bitmapFitsCount: "the inode bitmap is exactly as large as the number of inodes needs",
  tableFitsCount: "the inode table is exactly as large as the number of inodes needs",
  bitmapFollowsSuperblock: "the bitmap starts directly after the superblock",
  tableFollowsBitmap: "the inode table starts directly after the bitmap",
  regionsFollow: "each region starts where the format's description implies",
  rootFound: "the root directory's inode is found where these values put it",
  rootDataFound: "the root directory points at a possible data block",
  rootDataFirst: "the root directory is in the first data block",
  fillsImage: "the file system is exactly as long as the image",

  // Where is a table of a group?
  locationRecorded: "the group's descriptor, or a backup of it, records this location",
  descriptorVerified: "the descriptor's checksum verifies",
  contentMatches: "the blocks there hold what the table should hold",

  // Which copy of the journal's inode is right?
  leadsToJournal: "its first block holds a journal superblock",
  mappingValid: "all of its pointers are valid",
  matchesJournalLength: "it holds as many blocks as the journal superblock says",
  matchesInodeSize: "it holds as many blocks as the inode's size needs",
});

/** Only this many rejected answers are printed, the strongest first, to keep the output short. */
const MAX_REJECTED_ANSWERS = 2;

/** The text and the weight of each clue that holds. A clue that holds several times is listed once, with its total. */
function merged(evidence: readonly Clue[]): [text: string, weight: number][] {
  const met = evidence.filter(({ holds }) => holds);
  return [...new Set(met.map(({ name }) => name))].map((name) => {
    const alike = met.filter((clue) => clue.name === name);
    return [alike[0]!.text + (alike.length > 1 ? `, ${alike.length} times` : ""), weightOf(alike)];
  });
}

/** The lines that explain a decision: the question, the answer with its evidence, and the best rejected answers. */
export function explain({ question, answers: [chosen, ...others] }: Decision): string[] {
  const rejected = others.filter(({ evidence }) => weightOf(evidence) > 0).slice(0, MAX_REJECTED_ANSWERS);
  const withWeight = (text: string, weight: number): string =>
    others.length > 0 ? `${text} (weight ${weight})` : text;
  const linesOf = (heading: string, { value, evidence }: Reading<Statement>): string[] => [
    withWeight(`${heading}: ${value.text}`, weightOf(evidence)),
    ...merged(evidence).map(([text, weight]) => withWeight(`  evidence: ${text}`, weight)),
  ];
  const tieBreak = ({ evidence, destroys }: Reading<Statement>): string[] => {
    if (weightOf(evidence) < weightOf(chosen!.evidence)) return [];
    return destroys && !chosen!.destroys
      ? ["  this answer has as much evidence, but it would discard data"]
      : ["  this answer has as much evidence, so repair kept its default answer"];
  };
  return [
    `question: ${question.text}`,
    ...linesOf("answer", chosen!),
    ...rejected.flatMap((answer) => [...linesOf("rejected", answer), ...tieBreak(answer)]),
  ];
}

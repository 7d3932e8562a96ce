import { namingSubject, DAMAGE_ADVICE } from "../base/errors";
import { counted } from "../base/quantities";
import { type BitmapView, viewBitmaps } from "../inspect/bitmap";
import { type BlockView, type ByteView, viewBlock, viewByte } from "../inspect/block";
import { type BlockMap, mapBlocks } from "../inspect/block-map";
import { type Census, takeCensus } from "../inspect/census";
import type { FieldValues, FieldView } from "../inspect/fields";
import { type InodeRow, type InodeView, listInodes, type StructView, viewInode } from "../inspect/inode";
import { Inspector } from "../inspect/inspector";
import type { Summary } from "../inspect/summary";
import { type Access, labelOf } from "../volume/identify";
import { find, qualified } from "../volume/paths";
import { AmbiguousDiskError, type DiskLayout } from "../volume/placement";
import { isCutOff, type Volume } from "../volume/volume";
import { type ImageLike, type PathLike, sourceArgument } from "./arguments";
import { Image } from "./image";
import { pathOf, requireAgreement } from "./open";
import { FLAG, IMAGE_PATH, internal, WHOLE_NUMBER } from "./option-kinds";
import { accessOf, type AccessOptions, asInJson, COMMON_OPTIONS, type CommonOptions } from "./options";
import { lastArgument, objectOf, optionsReader } from "./schema";
import { isOtherPath, isSet, isSetOutsideBuild } from "./shared-options";

/** The views of `dumpfs`. Each adds a key of the same name to the result. */
export interface Views {
  inodes?: boolean;
  /** An inode number or a path. */
  inode?: number | PathLike;
  bitmap?: boolean;
  block?: number;
  /** A byte offset from the start of the file system. */
  at?: number;
  map?: boolean;
}

export interface InspectOptions extends AccessOptions {
  /**
   * Return the fields of the superblock, an inode and its slots as `dumpfs` prints them, with dates and flags spelled
   * out.
   */
  fieldsAsText?: boolean;
  /** @internal Is called if the image is truncated or its superblock is unusable. */
  onIncomplete?: () => void;
}

/** The same object that `dumpfs --json` prints. Keys that cannot be read from a damaged image are left out. */
export interface Overview extends Partial<Omit<Summary, "format">> {
  image: string;
  /** Null for a disk on which no single file system could be chosen. The result then has only `partitionTable`. */
  format: string | null;
  partitionTable?: DiskLayout;
  superblock?: FieldValues;
  /** The damage that was found while reading. */
  problems?: string[];
}

export interface InodeDetails extends Omit<InodeView, "fields" | "slots"> {
  fields: FieldValues;
  /** A directory's blocks, slot by slot. */
  slots: ({ block: number; fields: FieldValues } & Omit<StructView, "fields">)[];
}

export interface BlockDetails extends Omit<BlockView, "bytes"> {
  /** In hexadecimal. */
  bytes: string;
}

/**
 * The same object that `dumpfs --json` prints with views. If the superblock is unusable, it is returned instead of the
 * views.
 */
export interface Inspection extends Pick<Overview, "image" | "partitionTable" | "superblock"> {
  format: string;
  inodes?: InodeRow[];
  inode?: InodeDetails;
  bitmap?: { blocks?: BitmapView; inodes?: BitmapView };
  block?: BlockDetails;
  at?: ByteView;
  map?: BlockMap;
  problems: string[];
}

const VIEWS = objectOf<Views>({
  inodes: FLAG,
  inode: { read: (value, name) => (typeof value === "number" ? WHOLE_NUMBER : IMAGE_PATH).read(value, name) },
  bitmap: FLAG,
  block: WHOLE_NUMBER,
  at: WHOLE_NUMBER,
  map: FLAG,
});

const readOptions = optionsReader<InspectOptions & CommonOptions & { views?: Views }>(
  "inspectImage",
  { views: VIEWS, fieldsAsText: FLAG, onIncomplete: internal(), ...COMMON_OPTIONS },
  { path: isOtherPath, inodes: isSetOutsideBuild, salvage: isSet },
);

export function inspecting<Result>(
  image: ImageLike | Image,
  access: Access,
  look: (inspector: Inspector) => Result,
): Result {
  const inspector =
    image instanceof Image ? Inspector.over(Image.volumeOf(image)) : Inspector.open(sourceArgument(image), access);
  try {
    return namingSubject(inspector.label, () => look(inspector));
  } finally {
    if (!(image instanceof Image)) inspector.close();
  }
}

/** Summarises in one line the damage that was found while an image was inspected. */
export function describeProblems(label: string, problems: readonly string[]): string | undefined {
  const more = problems.length > 1 ? `, and ${counted(problems.length - 1, "more problem")}` : "";
  return problems.length > 0 ? `${label}: ${problems[0]}${more}${DAMAGE_ADVICE}` : undefined;
}

type Valuer = (fields: readonly FieldView[]) => FieldValues;

function inodeDetails(inspector: Inspector, volume: Volume, inode: number | PathLike, valuesOf: Valuer): InodeDetails {
  const numberAt = (path: ReturnType<typeof pathOf>): number =>
    namingSubject(qualified(volume, path), () => find(volume, path, false).inode.number);
  const view = viewInode(inspector, volume, typeof inode === "number" ? inode : numberAt(pathOf({ path: inode })));
  return {
    ...view,
    fields: valuesOf(view.fields),
    slots: view.slots.map((slot) => ({ ...slot, fields: valuesOf(slot.fields) })),
  };
}

function viewsOf(inspector: Inspector, volume: Volume, views: Views, valuesOf: Valuer): Partial<Inspection> {
  const blockDetails = (number: number): BlockDetails => {
    const view = viewBlock(inspector, volume, number);
    return { ...view, bytes: view.bytes.toString("hex") };
  };
  return {
    inodes: views.inodes ? listInodes(inspector, volume) : undefined,
    inode: views.inode === undefined ? undefined : inodeDetails(inspector, volume, views.inode, valuesOf),
    bitmap: views.bitmap ? viewBitmaps(inspector, volume) : undefined,
    block: views.block === undefined ? undefined : blockDetails(views.block),
    at: views.at === undefined ? undefined : viewByte(inspector, volume, views.at),
    map: views.map ? mapBlocks(inspector, volume) : undefined,
  };
}

function overviewOf(inspector: Inspector, valuesOf: Valuer): Partial<Overview> {
  const { summary, layout, regions, superblock } = inspector.overview();
  return { ...summary, partitionTable: layout, regions, superblock: valuesOf(superblock) };
}

/** Shows an image's structures, as `dumpfs` does: its superblock, regions and usage, or the views named. */
export function inspectImage(image: ImageLike | Image, options: InspectOptions & { views: Views }): Inspection;
export function inspectImage(image: ImageLike | Image, options?: InspectOptions): Overview;
export function inspectImage(
  image: ImageLike | Image,
  options: InspectOptions & { views?: Views } = {},
): Overview | Inspection {
  options = readOptions(lastArgument(options, arguments, 2));
  requireAgreement([image], options);
  const { views, fieldsAsText } = options;
  const valuesOf: Valuer = (fields) =>
    Object.fromEntries(fields.map(({ name, value, text }) => [name, fieldsAsText ? text : value]));
  try {
    return inspecting(image, accessOf(options), (inspector) => {
      const { label, format, volume } = inspector;
      const shown = views && volume ? viewsOf(inspector, volume, views, valuesOf) : overviewOf(inspector, valuesOf);
      if (!volume || isCutOff(volume.fs, volume.disk)) options.onIncomplete?.();
      return asInJson({ image: label, format: format.name, ...shown, problems: inspector.problems });
    });
  } catch (error) {
    if (!(error instanceof AmbiguousDiskError) || views || image instanceof Image) throw error;
    return asInJson({ image: labelOf(sourceArgument(image)), format: null, partitionTable: error.layout });
  }
}

/**
 * Collects the data for the HTML report. Inodes are passed to `visit` one at a time, because all of them together would
 * take too much memory.
 */
export function censusOf(image: ImageLike, options: AccessOptions, visit: Parameters<typeof takeCensus>[1]): Census {
  return inspecting(image, accessOf(options), (inspector) => takeCensus(inspector, visit));
}

// formats/: the list of formats, and each format itself, as code that uses the standard parts or as a description.
import type { Format } from "../seam/format";
import type { Description } from "./described/schema";
import { listed } from "../base/quantities";
import { describedFormat } from "./described";
import { decode } from "../base/text";
import { identityOf, statIfPresent } from "../host/files";
import { namingSubject, refusal } from "../base/errors";
import { type HostPath, hostPath } from "../host/path";
import { type Variant, variantsOf } from "./described/editions";
import { cse312 } from "./cse312";
import { formatsIn } from "./described/reading";
import SHIPPED from "./described/shipped.json";
import { edfs, edfs2021 } from "./edfs";
import { ext2, ext3, ext4 } from "./ext";
import { sfsh } from "./sfsh";
import { simplefs } from "./simplefs";

const FORMATS_AT_BYTE_ZERO = [sfsh, cse312, simplefs];
const FORMATS_FURTHER_IN = [edfs, edfs2021, ext2, ext3, ext4];

export const CODED_FORMATS: readonly Format[] = [...FORMATS_AT_BYTE_ZERO, ...FORMATS_FURTHER_IN];

/**
 * The formats that are recognised by their magic numbers alone, in the order in which they are probed. A format whose
 * superblock is at byte 0 comes first, because formatting may have left an older superblock further into the image.
 * FSO is the only such format that is a description.
 */
export function* foremostFormats(): Generator<Format> {
  yield* FORMATS_AT_BYTE_ZERO;
  yield* shippedFormats("fso");
  yield* FORMATS_FURTHER_IN;
}

export const DEFAULT_FORMAT = sfsh;

let variants: Variant[] | undefined;
const compiled = new Map<Variant, Format>();

function shippedVariants(): Variant[] {
  return (variants ??= (SHIPPED as unknown as Description[]).flatMap((description) => variantsOf(description, "")));
}

/** The formats that are shipped as descriptions. Each is compiled when it is first needed, to keep start-up fast. */
export function shippedFormats(name?: string): Format[] {
  return shippedVariants()
    .filter((variant) => variant.name === (name ?? variant.name))
    .map((variant) => {
      if (!compiled.has(variant)) compiled.set(variant, describedFormat(variant));
      return compiled.get(variant)!;
    });
}

export function allFormats(): Format[] {
  return [...new Set([...foremostFormats(), ...shippedFormats()])];
}

export function formatNames(conjunction: string): string {
  return listed([...new Set([...CODED_FORMATS, ...shippedVariants()].map(({ name }) => name))], conjunction);
}

/** If the text names a description file, returns its path and the edition that follows the path. */
export function descriptionIn(text: string): { path: string; edition: string | undefined } | undefined {
  const [, path, edition] = /^(.*\.(?:ya?ml|json))(?::([\w.+-]+))?$/is.exec(text) ?? /^(.*[/\\].*)$/s.exec(text) ?? [];
  return path === undefined ? undefined : { path, edition };
}

/** The editions that "NAME", "NAME:EDITION" or a description's path may mean. mkfs makes the first. */
export function formatsNamed(text: string): [Format, ...Format[]] {
  const file = descriptionIn(text);
  const [name = "", edition] = file ? [file.path, file.edition] : text.toLowerCase().split(/:(.*)/s);
  const coded = CODED_FORMATS.filter((format) => format.name === name);
  const all = file ? describedIn(hostPath(file.path)) : coded.length > 0 ? coded : shippedFormats(name);
  if (all.length === 0)
    throw refusal(
      "EINVAL",
      `there is no format "${text}"; choose ${formatNames("or")}, or name a description file, such as ./myfs.yaml`,
    );
  const editionOf = (format: Format, index: number): string => format.edition ?? (index === 0 ? "base" : format.name);
  const [first, ...others] = all.filter(
    (format, index) => edition === undefined || editionOf(format, index) === edition,
  );
  if (!first)
    throw refusal("EINVAL", `${name} has no edition "${edition}"; choose ${listed(all.map(editionOf), "or")}`);
  return [first, ...others];
}

const read = new Map<string, Format[]>();

/** A file is read again only if it has changed. */
function describedIn(path: HostPath): Format[] {
  const stats = namingSubject(decode(path), () => statIfPresent(path));
  const key = `${path} ${stats && identityOf(stats)} ${stats?.size} ${stats?.ctimeNs}`;
  if (!read.has(key)) read.set(key, formatsIn(path));
  return read.get(key)!;
}

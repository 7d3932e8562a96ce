import { BitField, type Struct } from "../../../base/struct";
import type { Variant } from "../editions";
import { Mistake } from "../mistake";
import { Shapes } from "../shapes";
import { chooseMeaning } from "./formulas";

const SECTIONS = ["superblock", "inode", "directory"] as const;
const PACKED = /__attribute__ ?\(\( ?_*packed_* ?\)\)/g;
const COMMENT = /\/\*[^]*?\*\/|\/\/.*/g;

/**
 * A section as earlier releases read it, or undefined if they refused it. They dropped everything up to the first opening
 * brace and from the last closing one, and packed the whole struct if the attribute appeared anywhere, even in a comment.
 */
function earlierSection<Section extends Variant["values"][(typeof SECTIONS)[number]]>(
  section: Section,
): Section | undefined {
  if (!section?.fields) return section;
  const fields = [section.fields].flat().map((text) =>
    text
      .replace(COMMENT, " ")
      .replace(PACKED, " ")
      .replace(/^[^{};]*\{|\}[^{}]*$/g, " "),
  );
  if (fields.some((text) => /[{}#']|__attribute|\]\s*\[|\b(?:typedef|sizeof|_Alignas)\b/.test(text))) return undefined;
  const isPacked = /__attribute__ ?\(\( ?_*packed/.test(String(section.fields));
  return { ...section, fields, ...(isPacked && { packed: true }) };
}

function earlierValues(values: Variant["values"]): Variant["values"] | undefined {
  const sections = SECTIONS.map((key) => [key, earlierSection(values[key] ?? {})] as const);
  return sections.every(([, section]) => section) ? { ...values, ...Object.fromEntries(sections) } : undefined;
}

function structsOf(shapes: Shapes, blockSize: number): (Struct | undefined)[] {
  const { inode, directory } = shapes.at(blockSize);
  return [shapes.superblock.struct, inode.struct, directory.struct];
}

/** The first way in which an image that was made with `earlier` would be misread with `now`. */
function difference(now: Struct, earlier: Struct, isSizeUsed: boolean): string | undefined {
  const placeOf = (field: Struct["fields"][string]): string =>
    `${field instanceof BitField ? `bit ${field.bits.start} of ` : ""}byte ${field.offset}`;
  for (const [name, old] of Object.entries(earlier.fields)) {
    const field = Object.hasOwn(now.fields, name) ? now.fields[name] : undefined;
    if (field && placeOf(field) !== placeOf(old))
      return `has ${name} at ${placeOf(field)} in C, but earlier releases put it at ${placeOf(old)}`;
  }
  return isSizeUsed && now.size !== earlier.size
    ? `has ${now.size} bytes in C, but earlier releases gave it ${earlier.size}`
    : undefined;
}

/** Refuses a description with which earlier releases could make images, if its structs now have another layout. */
export function requireSameLayout(now: Shapes): void {
  const mayDiffer = SECTIONS.some((key) => /[{}]|packed/.test(String(now.values[key]?.fields)));
  const old = mayDiffer && earlierValues(now.values);
  if (!old) return;
  let earlier: (Struct | undefined)[][];
  try {
    const shapes = new Shapes(old);
    shapes.requireFormulas();
    earlier = now.blockSizes.map((size) => structsOf(shapes, size));
  } catch (error) {
    if (error instanceof Mistake) return;
    throw error;
  }
  now.blockSizes.forEach((size, at) =>
    structsOf(now, size).forEach((struct, index) => {
      const section = SECTIONS[index]!;
      const fault = struct && difference(struct, earlier[at]![index]!, section !== "superblock");
      if (!fault) return;
      const cause =
        "as they ignored what stands outside the braces of a struct or union, and applied packed to every field";
      throw new Mistake(
        [section, "fields"],
        `the struct ${fault}, ${cause}; ${chooseMeaning("write plain fields at the old offsets")}`,
      );
    }),
  );
}

// Compares two files. `dumpfs --diff` uses this for files of two images, and `fsck --expect` for a file of an image and
// a file of any source. Each caller pairs the files in its own way, and chooses the properties that matter to it.
import { type Difference, firstDifference, type Readable } from "../device/device";
import type { DeviceNumber, InodeType } from "../seam/inode";

export const METADATA_PROPERTIES = ["links", "mode", "owner", "mtime", "attributes"] as const;
type MetadataProperty = (typeof METADATA_PROPERTIES)[number];

export type Property = "type" | "size" | "target" | "device" | MetadataProperty;
/** Undefined means that the file does not have the property. */
type Value = string | number | undefined;

export interface ComparedFile {
  readonly type: InodeType;
  readonly size: number;
  readonly device: DeviceNumber | undefined;
  readonly metadata?: Readonly<Record<MetadataProperty, Value>>;
  /** It is called only for a symlink, and only when the comparison reaches the target. */
  readTarget(): string | undefined;
  /** Opens the file's content for the duration of `use`. */
  withContent<Result>(use: (content: Readable) => Result): Result;
}

export interface PropertyDifference {
  readonly property: Property;
  readonly values: readonly [Value, Value];
}

function valueOf(file: ComparedFile, property: Property): Value {
  if (property === "type") return file.type;
  if (property === "size") return file.type === "file" ? file.size : undefined;
  if (property === "target") return file.type === "symlink" ? file.readTarget() : undefined;
  if (property === "device") return file.device && `${file.device.major},${file.device.minor}`;
  return file.metadata?.[property];
}

/** Yields the properties that differ, in the order given. A caller that stops early causes no further reads. */
export function* differingProperties(
  one: ComparedFile,
  other: ComparedFile,
  properties: readonly Property[],
): Generator<PropertyDifference, void> {
  for (const property of properties) {
    const values = [valueOf(one, property), valueOf(other, property)] as const;
    if (values[0] !== values[1]) yield { property, values };
  }
}

/** Finds the first byte that differs, within the length of the shorter file. */
export function firstDifferingByte(one: ComparedFile, other: ComparedFile): Difference | undefined {
  return one.withContent((a) => other.withContent((b) => firstDifference(a, b)));
}

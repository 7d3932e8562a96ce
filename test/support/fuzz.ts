import { viewBlock } from "#core/inspect/block";
import { Inspector } from "#core/inspect/inspector";
import { type Geometry, newImage } from "./images";
import type { randomFrom } from "./power";
import { pattern } from "./tools";

/** Returns an image with one file of every kind that its format supports. */
export function richImage(geometry: Geometry) {
  // This also fixes the hash seed, and therefore the position of each entry.
  process.env.SOURCE_DATE_EPOCH = "1700000000";
  const { blockSize, boundaries, maxFileSize, hasNames, hardLinks, holes, types } = geometry;
  const image = newImage(geometry, geometry.name === "simplefs" ? 60 : 900);
  image.writeFileSync("/1", "small");
  image.writeFileSync("/2", pattern(Math.min(maxFileSize, 20 * blockSize)));
  image.writeFileSync("/3", "");
  for (const block of holes ? [0, 2, 4, 6, 8, 10] : [])
    image.writeSync("/3", "far", (boundaries.at(-1)! + block) * blockSize);
  if (hasNames) {
    image.mkdirSync("/a/b/c", { recursive: true });
    for (let index = 0; index < 12; index++)
      image.writeFileSync(`/a/${String(index).padEnd(Math.min(geometry.maxNameBytes, 200), "x")}`, `file ${index}`);
    image.writeFileSync("/a/b/c/deep", pattern(3 * blockSize, 2));
  }
  if (hardLinks) image.linkSync("/1", "/a/b/again");
  if (types.includes("symlink"))
    for (const length of [5, 100]) image.symlinkSync("t".repeat(length), `/a/b/s${length}`);
  return image.buffer!;
}

/** The offsets of the fields that describe an image, as opposed to its files' content. */
export function metadataFields(bytes: Buffer) {
  const inspector = Inspector.open(bytes);
  const volume = inspector.volume!;
  const { blockSize } = volume.disk;

  const fields: { offset: number; size: number }[] = [];
  for (let block = 0; block < volume.fs.blockCount; block++) {
    if (volume.disk.view(block).every((byte) => byte === 0)) continue;
    const { owners, structs } = viewBlock(inspector, volume, block);
    if (owners[0]?.kind === "region" && structs.length === 0) fields.push({ offset: block * blockSize, size: 16 });
    for (const struct of structs.filter((each, index) => !each.unused || (index > 0 && !structs[index - 1].unused))) {
      for (const field of struct.fields)
        fields.push({ offset: block * blockSize + struct.offset + field.offset, size: Math.min(field.size, 32) });
    }
  }
  return fields;
}

/** Damages an image as a buggy driver might: a flipped bit, a wrong number, a misplaced copy, or a run of garbage. */
export function mutate(
  bytes: Buffer,
  fields: ReturnType<typeof metadataFields>,
  random: ReturnType<typeof randomFrom>,
) {
  for (let left = 1 + random(4); left > 0; left--) {
    const { offset, size } = fields[random(fields.length)];
    const at = offset + (size > 8 ? random(size) & ~3 : 0);
    const other = fields[random(fields.length)].offset;
    const kind = random(10);
    if (kind < 3) bytes[offset + random(size)] ^= 1 << random(8);
    else if (kind < 6) bytes[at] = random(2) ? random(40) : random(256);
    else if (kind === 6) bytes.fill(random(2) * 0xff, offset, offset + size);
    else if (kind === 7) bytes.copy(bytes, at, other, other + 4 + random(60));
    else if (kind === 8) pattern(random(300), random(1000)).copy(bytes, offset);
    else bytes.fill(0, offset, Math.min(bytes.length, offset + random(300)));
  }
}

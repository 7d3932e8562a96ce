import { finish } from "#core/base/steps";
import { openVolume } from "#core/check/open";
import { streamFile } from "#core/transfer/copy";
import { Salvage } from "#core/transfer/sources/salvage";
import { scanSources } from "#core/transfer/sources/sources";
import { forEachNode } from "#core/transfer/tree";
import { ROOT_PATH } from "#core/volume/paths";
import test from "ava";
import { checkImage, type Finding, openImage, repairImage, type RepairResult } from "inodekit";
import { showSkippedUnless } from "../support/conditions";
import { damageHeavily } from "../support/heavy-damage";
import { EVERY, type Geometry, newImage } from "../support/images";
import { longUnless } from "../support/long";
import { randomFrom } from "../support/power";
import {
  Violations,
  changedBlocks,
  FIRST_SEED,
  firstSeeds,
  keepForDebugging,
  labelled,
  metadataOf,
  ignoringRefusals,
  revertBlock,
  type Random,
  readableFiles,
  rollbacksIn,
  SWEEP_CASES,
} from "../support/sweep";
import { hasProgram, Workspace } from "../support/tools";

const KEY_BYTES = 16;

/** Returns an image that has been in use: it has files of many sizes, some grown alternately, and one deleted. */
function usedImage(geometry: Geometry, isFull: boolean) {
  const { name, blockSize, hasNames } = geometry;
  const image = newImage(geometry, { simplefs: 150, cse312: 1100 }[name] ?? 600);
  const directories = hasNames ? ["", "/a", "/a/b", "/c"] : [""];
  for (const directory of directories.slice(1)) image.mkdirSync(directory);
  const paths = [0.1, 1, 1.5, 3.2, 6, 14.7, 2.4, 0.6, 13.3, 4.5, 0.3, 2].map((blocks, index) => {
    const path = `${directories[index % directories.length]}/${index}`;
    image.writeFileSync(path, labelled(`f${index}`, Math.floor(blocks * blockSize)));
    return path;
  });
  for (let turn = 0; turn < 3; turn++)
    for (const index of [1, 11]) image.appendFileSync(paths[index], labelled(`t${turn}${index}`, blockSize));
  image.rmSync(paths.splice(9, 1)[0]);
  const blocksLeftFree = isFull ? 1 : Infinity;
  for (let index = 30; image.statfsSync().bfree > blocksLeftFree; index++)
    image.writeFileSync(
      `${directories[index % directories.length]}/${index}`,
      labelled(
        `f${index}`,
        Math.max(1, Math.min(40, geometry.maxFileSize / blockSize, image.statfsSync().bfree - 2)) * blockSize - 9,
      ),
    );
  return { bytes: image.buffer!, paths, directories };
}

/** Makes one change, and reverts one of the blocks that it wrote. Returns the image with the complete change. */
function missOneWrite(bytes: Buffer, { blockSize }: Geometry, { paths, directories }, random: Random) {
  const before = Buffer.from(bytes);
  const image = openImage(bytes, { writable: true });
  const path = paths[random(paths.length)];
  const room = 16 * blockSize - image.statSync(path).size;
  [
    () =>
      image.writeFileSync(`${directories[random(directories.length)]}/20`, labelled("new", 1 + random(15 * blockSize))),
    () => image.appendFileSync(path, labelled("more", 1 + random(room))),
    () => image.truncateSync(path, random(image.statSync(path).size)),
    () => image.rmSync(path),
    () => (directories.length > 1 ? image.renameSync(path, "/c/moved") : image.rmSync(path)),
  ][random(5)]();
  const intended = Buffer.from(bytes);
  const written = changedBlocks(before, bytes, blockSize);
  const structures = written.filter(
    (block) => !/^[\w:\n]{8}/.test(bytes.toString("latin1", block * blockSize, block * blockSize + 8)),
  );
  const among = structures.length > 0 ? structures : written;
  revertBlock(bytes, before, among[random(among.length)], blockSize);
  return intended;
}

/** Returns a function that finds labelled data at the start of a block of `contents`. It returns the offset, or -1. */
function finderIn(contents: Buffer[], blockSize: number) {
  const keyOf = (bytes: Buffer, at = 0) => bytes.toString("latin1", at, at + KEY_BYTES);
  const places = new Map<string, { content: Buffer; at: number }[]>();
  for (const content of contents) {
    for (let at = 0; at < content.length; at += blockSize) {
      const key = keyOf(content, at);
      if (!places.get(key)?.push({ content, at })) places.set(key, [{ content, at }]);
    }
  }
  return (data: Buffer) =>
    places.get(keyOf(data))?.find(({ content, at }) => data.equals(content.subarray(at, at + data.length)))?.at ?? -1;
}

/** Returns the files' blocks that are still present in an image, each cut to the length that its file uses. */
function survivingData(files: Map<string, Buffer>, bytes: Buffer, blockSize: number) {
  const find = finderIn([bytes], blockSize);
  return [...files].flatMap(([path, content]) =>
    Array.from({ length: Math.ceil(content.length / blockSize) }, (_, index) => {
      const data = content.subarray(index * blockSize, (index + 1) * blockSize);
      return { name: `${path}, block ${index}`, data, at: find(data) };
    }).filter(({ data, at }) => data.length >= KEY_BYTES && at >= 0),
  );
}

function salvaged(bytes: Buffer) {
  const salvage = new Salvage();
  const volume = openVolume(bytes, { writable: false, report: salvage.report });
  const [top] = scanSources([{ kind: "image", volume, path: ROOT_PATH }], {
    recursive: true,
    scanImage: salvage.scanImage,
  });
  const contents: Buffer[] = [];
  forEachNode(top, (node) => {
    if (node.type !== "file") return;
    const pieces: Buffer[] = [];
    const spans = (node.spans ?? [{ start: 0, count: node.size! }]).filter(({ start }) => start < 2 ** 22);
    finish(
      streamFile({ ...node, spans, size: Math.min(node.size!, 2 ** 22) }, (piece) => pieces.push(Buffer.from(piece))),
    );
    contents.push(Buffer.concat(pieces));
  });
  return { contents, isWhole: salvage.missed.length === 0 };
}

/** Returns true if no finding suggests that a file lost blocks. It is then correct to free leaked blocks. */
function showsNoLoss(findings: Finding[]) {
  return findings.every(({ code, inodes }) => code === "block-leaked" || (code === "count-wrong" && !inodes));
}

// The pools of cse312 are never full.
const TEACHING = EVERY.filter(({ name }) => !name.startsWith("ext"));
const SUBJECTS = TEACHING.flatMap((geometry) =>
  (geometry.name === "cse312" ? [false] : [false, true]).flatMap((isFull) =>
    [false, true].flatMap((isHeavy) =>
      firstSeeds(geometry.name).map((firstSeed) => ({ geometry, isFull, isHeavy, firstSeed })),
    ),
  ),
);

/** Repairs and writes to an image that passed the check, and returns the files that changed. There should be none. */
function harmToClean(bytes: Buffer) {
  const files = readableFiles(bytes);
  ignoringRefusals(() => repairImage(bytes));
  ignoringRefusals(() => openImage(bytes, { writable: true }).writeFileSync("/25", labelled("later", 5000)));
  const later = readableFiles(bytes);
  return [...files].filter(([path, content]) => !later.get(path)?.equals(content)).map(([path]) => path);
}

/** The complaints of util-linux's checker, which is the only outside checker that a teaching format has. */
function minixComplaints(w: Workspace, bytes: Buffer) {
  w.write("a.img", bytes);
  const { status, stdout, stderr } = w.run("fsck.minix -f a.img");
  return status === 0 ? [] : [stdout + stderr];
}

const hasFsckMinix = hasProgram("fsck.minix");
showSkippedUnless(hasFsckMinix, "fsck.minix agrees with each repair of a MINIX image");

/** A repair may be incomplete only if space ran out, or if the superblock or the image's length is unusable. */
function hasExcuse(repair: RepairResult | undefined) {
  const lacksRoom = repair?.failures.some((line) => /no free|is full|too few blocks/.test(line));
  return lacksRoom || repair?.findings.some(({ code }) => code === "superblock-invalid");
}

for (const { geometry, isFull, isHeavy, firstSeed } of SUBJECTS) {
  const name = `${geometry.name}${isFull ? "-full" : ""}`;
  const damageName = isHeavy ? "heavy damage" : "a wrong byte or a missed write";
  const long = longUnless(name === "fso" && firstSeed === FIRST_SEED);
  test(`${long}${name}, from seed ${firstSeed}: after ${damageName}, repair and salvage lose no data that was there`, (t) => {
    const w = new Workspace(t);
    const { blockSize } = geometry;
    const used = usedImage(geometry, isFull);
    const original = readableFiles(used.bytes);
    const metadata = metadataOf(used.bytes, blockSize);
    const violations = new Violations();
    const cases = isHeavy ? SWEEP_CASES : 3 * SWEEP_CASES;
    const counts = { cases, unrecognised: 0, damaged: 0, repaired: 0, whole: 0, excused: 0 };
    for (let seed = firstSeed; seed < firstSeed + cases; seed++) {
      const random = randomFrom(seed);
      const bytes = Buffer.from(used.bytes);
      const isMissedWrite = !isHeavy && seed % 3 === 0 && !isFull;
      const intended = isMissedWrite ? readableFiles(missOneWrite(bytes, geometry, used, random)) : original;
      const title = isHeavy ? `${seed} (${damageHeavily(bytes, blockSize, metadata.blocks, random)})` : seed;
      if (!isHeavy && !isMissedWrite)
        bytes[metadata.randomByte(random)] ^= [1 << random(8), 1 + random(255)][random(2)];
      keepForDebugging(`${name}-${isHeavy ? "heavy-" : ""}${seed}`, bytes);
      const found = ignoringRefusals(() => checkImage(bytes));
      if (!found) {
        counts.unrecognised++;
        const before = Buffer.from(bytes);
        ignoringRefusals(() => repairImage(bytes));
        if (!bytes.equals(before)) violations.expectNone(title, "changed, though it cannot be checked", ["the image"]);
        continue;
      }
      if (found.clean) {
        violations.expectNone(title, "reported as clean, but not safe to change", harmToClean(bytes));
        continue;
      }
      counts.damaged++;

      // A copy of a data block that the damage itself made does not belong to a file.
      const isInPlace = ({ at, data: held }) => !isHeavy || held.equals(used.bytes.subarray(at, at + held.length));
      const surviving = survivingData(intended, bytes, blockSize).filter(isInPlace);
      // After a missed write, new data that nothing points at looks like a leak, so it may be lost. Older data must be
      // kept.
      const isExcused = isMissedWrite && showsNoLoss(found.findings);
      const findInOriginal = finderIn([...original.values()], blockSize);
      const data = surviving.filter((block) => !isExcused || findInOriginal(block.data) >= 0);
      counts.excused += Number(data.length < surviving.length);
      const absentFrom = (contents: Buffer[]) => {
        const find = finderIn(contents, blockSize);
        return data.filter((block) => find(block.data) < 0).map((block) => block.name);
      };
      const readBefore = [...readableFiles(bytes)].filter(([path, content]) => intended.get(path)?.equals(content));
      const rescue = ignoringRefusals(() => salvaged(bytes));
      if (rescue?.isWhole)
        violations.expectNone(title, "salvage reports success, but lost data", absentFrom(rescue.contents));

      const repaired = ignoringRefusals(() => repairImage(bytes));
      violations.expectNone(title, "a repair step failed the verification", rollbacksIn(repaired));
      const files = readableFiles(bytes);
      const overwritten = surviving.filter(({ at, data: held }) => !held.equals(bytes.subarray(at, at + held.length)));
      violations.expectNone(
        title,
        "the repair overwrote data (rule 4)",
        overwritten.map((block) => block.name),
      );
      const changed = readBefore.filter(([path, content]) => !files.get(path)?.equals(content));
      violations.expectNone(
        title,
        "the repair changed a readable file (rule 5)",
        changed.map(([path]) => path),
      );
      if (!repaired?.clean) {
        if (!hasExcuse(repaired))
          violations.expectNone(title, "not repaired", [repaired?.failures[0] ?? repaired?.findings[0].message]);
        const again = ignoringRefusals(() => repairImage(bytes));
        if (again?.clean)
          violations.expectNone(
            title,
            "a second repair lost data (rule 3)",
            absentFrom([...readableFiles(bytes).values()]),
          );
        continue;
      }
      counts.repaired++;
      violations.expectNone(title, "the repair lost data (rule 3)", absentFrom([...files.values()]));
      if (rescue) violations.expectNone(title, "salvage lost data", absentFrom(rescue.contents));
      if (hasFsckMinix && geometry.name.startsWith("minix"))
        violations.expectNone(title, "fsck.minix rejects the repaired image", minixComplaints(w, bytes));
      counts.whole += Number([...intended].every(([path, content]) => files.get(path)?.equals(content)));
    }
    t.log(JSON.stringify(counts));
    t.deepEqual(violations.all, []);
    t.true(counts.damaged > cases / 4, JSON.stringify(counts));
    // Heavy damage often destroys the superblock, but one wrong byte seldom hides the format.
    t.true(counts.unrecognised < (isHeavy ? 0.5 : 0.1) * cases, JSON.stringify(counts));
    t.true(counts.excused <= (isHeavy ? 0 : 0.1) * cases, JSON.stringify(counts));
    // On a full image, most heavy damage leaves data for which there is no room. `hasExcuse` checks each such case
    // above.
    const minimumRepaired = isFull ? (isHeavy ? 0 : 0.5) : 0.8;
    t.true(counts.repaired > minimumRepaired * counts.damaged, JSON.stringify(counts));
    // Heavy damage destroys names or data, so a repair can seldom restore every file.
    if (!isHeavy) t.true(counts.whole > 0.3 * counts.damaged, JSON.stringify(counts));
  });
}

// Generates shipped.json from the YAML descriptions, and schema.json from their schema. It overwrites the committed
// copies, unless a directory is given.
// The tools load the shipped descriptions as JSON, so that they start without a YAML parser.
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";
import { z } from "zod";

/** Detection tries the formats in this order, so the earlier one is chosen if an image fits two equally well. */
const SHIPPED = ["fso", "xv6", "minix", "csc369-vsfs", "fsx600", "fs5600", "ufs"];

const root = fileURLToPath(new URL("..", import.meta.url));
const write = (directory, name, text) =>
  writeFileSync(join(process.argv[2] ?? join(root, directory), name), `${text}\n`);
/** JSON cannot represent every 64-bit integer, so one that is too large is written as a hexadecimal string. */
const withoutBigInts = (_, value) =>
  typeof value !== "bigint" ? value : Number.isSafeInteger(Number(value)) ? Number(value) : `0x${value.toString(16)}`;

const descriptions = SHIPPED.map((name) =>
  parse(readFileSync(join(root, "formats", `${name}.yaml`), "utf8"), { intAsBigInt: true }),
);
write(
  "packages/core/src/formats/described",
  "shipped.json",
  `[\n${descriptions.map((each) => JSON.stringify(each, withoutBigInts)).join(",\n")}\n]`,
);

const { SCHEMA } = createRequire(import.meta.url)("../packages/core/dist/formats/described/schema.js");
write(
  "formats",
  "schema.json",
  JSON.stringify({ title: "An inodekit format description", ...z.toJSONSchema(SCHEMA, { reused: "ref" }) }, null, 2),
);

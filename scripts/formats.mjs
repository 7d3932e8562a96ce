// Derives two files from the descriptions and their schema, in the folder given, or else over the committed copies.
// The tools load the shipped descriptions as JSON, so that they start without a YAML parser.
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";
import { z } from "zod";

/** In the order of probing, where an image fits several equally well. */
const SHIPPED = ["fso", "xv6", "minix", "csc369-vsfs", "fsx600", "fs5600", "ufs"];

const root = fileURLToPath(new URL("..", import.meta.url));
const write = (folder, name, text) => writeFileSync(join(process.argv[2] ?? join(root, folder), name), `${text}\n`);
const exact = (_, value) =>
  typeof value !== "bigint" ? value : Number.isSafeInteger(Number(value)) ? Number(value) : `0x${value.toString(16)}`;

const descriptions = SHIPPED.map((name) =>
  parse(readFileSync(join(root, "formats", `${name}.yaml`), "utf8"), { intAsBigInt: true }),
);
write(
  "packages/core/src/formats/described",
  "shipped.json",
  `[\n${descriptions.map((each) => JSON.stringify(each, exact)).join(",\n")}\n]`,
);

const { SCHEMA } = createRequire(import.meta.url)("../packages/core/dist/formats/described/schema.js");
write(
  "formats",
  "schema.json",
  JSON.stringify({ title: "An inodekit format description", ...z.toJSONSchema(SCHEMA, { reused: "ref" }) }, null, 2),
);

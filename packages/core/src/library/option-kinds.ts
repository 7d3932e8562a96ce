import { refusal } from "../base/errors";

const isObject = (value: unknown): boolean => typeof value === "object" && !Array.isArray(value);

/** Every option of every call that a wrong kind of value could pass through unnoticed. */
const KINDS: readonly (readonly [kind: string, accepts: (value: unknown) => boolean, names: string])[] = [
  [
    "true or false",
    (value) => typeof value === "boolean" || typeof value === "number",
    "dereference directory dryRun fieldsAsText filesOnly force noClobber noCreate optimise preen preserve recursive salvage throwIfNoEntry update wildcards withFileTypes writable",
  ],
  [
    "a number",
    (value) => typeof value === "number",
    "blocks blockSize bytesPerInode inodes inodeSize journalSize lockTimeout magic offset partition reserve size",
  ],
  ["a string", (value) => typeof value === "string", "checksum format label platform uuid"],
  ["an array", Array.isArray, "deviceTables exclude features"],
  ["an object", isObject, "extra owner signal views"],
  ["a function", (value) => typeof value === "function", "onCopy onDamage onProgress onWarning"],
  ["a path", (value) => typeof value === "string" || isObject(value), "path undoFile"],
  ["a path", (value) => typeof value === "string" || typeof value === "object", "expect from"],
];
const OPTIONS = new Map(
  KINDS.flatMap(([kind, accepts, names]) => names.split(" ").map((name) => [name, { kind, accepts }] as const)),
);

function isSlipFor(known: string, name: string): boolean {
  const lettersOf = (text: string): string => text.toLowerCase().split("").toSorted().join("");
  const bare = name.replace(/[-_]/g, "");
  return bare.length === known.length && lettersOf(bare) === lettersOf(known);
}

/** As in `node:fs`, a key that is no option is ignored; but not a slip such as `dryrun`, which could cost data. */
export function requireOptions(options: object): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || value === null) continue;
    const option = OPTIONS.get(name);
    if (option && !option.accepts(value))
      throw refusal("EINVAL", `the option ${name} must be ${option.kind}, not ${JSON.stringify(value)}`);
    const meant = option ? undefined : [...OPTIONS.keys()].find((known) => isSlipFor(known, name));
    if (meant) throw refusal("EINVAL", `there is no option ${name}; write ${meant}`);
  }
}

import test from "ava";
import { layOut, widthOf } from "#core/formats/described/c-struct";
import { Constants } from "#core/formats/described/constants";
import { chooser, runC } from "../support/c";
import { testIf } from "../support/conditions";
import { quickFirst } from "../support/long";

const INTEGERS: [string, number][] = [
  ["char", 8],
  ["unsigned char", 8],
  ["bool", 1],
  ["short", 16],
  ["int short unsigned", 16],
  ["uint16_t", 16],
  ["int", 32],
  ["unsigned", 32],
  ["const uint32_t", 32],
  ["long", 64],
  ["long volatile unsigned int", 64],
  ["long long", 64],
  ["uint64_t", 64],
  ["nlink_t", 64],
  ["mode_t", 32],
];

/** A header that defines one random struct, and the paths of its fields. */
function generate(seed: number) {
  const { below, oneIn, pick } = chooser(seed);
  let count = 0;
  const fresh = (prefix: string) => `${prefix}${seed}_${count++}`;
  const header: string[] = [];
  const attribute = () =>
    oneIn(4)
      ? ` __attribute__((${pick(["packed", "__packed__", `aligned(${1 << below(6)})`, `packed, aligned(${1 << below(4)})`])}))`
      : "";
  const length = () => {
    const [value, macro] = [1 + below(9), fresh("N")];
    if (!oneIn(4)) return pick([`${value}`, `0${value.toString(8)}`, `${value}u`, `sizeof(short) + ${value}`]);
    header.push(`#define ${macro} ${value} + 1`);
    return `${macro} * 2`;
  };
  const record = (depth: number, tag = ""): { text: string; paths: string[] } => {
    const members = Array.from({ length: 1 + below(depth === 0 ? 7 : 3) }, () => member(depth));
    const [keyword, extra] = [oneIn(depth === 0 ? 10 : 2) ? "union" : "struct", attribute()];
    const body = `${tag} {${members.map(({ text }) => text + pick([" ", "\n", " // } x;\n", " /* { packed; */ "])).join("")}}`;
    return {
      text: oneIn(2) ? `${keyword}${extra} ${body}` : `${keyword} ${body}${extra}`,
      paths: members.flatMap(({ paths }) => paths),
    };
  };
  const member = (depth: number): { text: string; paths: string[] } => {
    const [name, [type, bits], kind] = [fresh("f"), pick(INTEGERS), below(depth < 2 ? 12 : 9)];
    const width = () => 1 + below(Math.min(bits, 32));
    const plain = (text: string) => ({ text, paths: [name] });
    if (kind < 2) return plain(`${oneIn(8) ? "_Alignas(16) " : ""}${type}\n${name};`);
    if (kind === 2) return plain(`${type} ${name}${attribute()};`);
    if (kind === 3) return plain(`${type} ${name}[${length()}]${oneIn(3) ? "[2]" : ""};`);
    if (kind < 7) {
      const padding = oneIn(3) ? `, : ${oneIn(2) ? 0 : width()}` : "";
      return plain(
        `${type.replace("const ", "")} ${name} : ${width()}${oneIn(8) ? " __attribute__((packed))" : ""}${padding};`,
      );
    }
    if (kind === 7) {
      const value = pick(["1", "-1", "200", "70000", "0x80000000", "1L << 40"]);
      return plain(
        `enum ${oneIn(2) ? "__attribute__((packed))" : ""} { ${fresh("E")} = ${value}, ${fresh("E")} } ${name};`,
      );
    }
    if (kind === 8) {
      const alias = fresh("t");
      header.push(`typedef ${type} ${alias}${oneIn(2) ? "[3]" : ""};`);
      return plain(`${alias} ${name}${oneIn(2) ? "[2]" : ""};`);
    }
    const inner = record(depth + 1);
    if (kind === 9) return { text: `${inner.text};`, paths: inner.paths };
    let declared = inner.text;
    if (oneIn(2)) header.push(`typedef ${inner.text} ${(declared = fresh("t"))};`);
    const elements = oneIn(3) ? [`${name}[0]`, `${name}[1]`] : [name];
    const paths = elements.flatMap((element) => inner.paths.map((path) => `${element}.${path}`));
    return { text: `${declared} ${name}${elements.length > 1 ? "[2]" : ""};`, paths };
  };
  const { text, paths } = record(0, `s${seed}`);
  const lines = [...header, `${text};`];
  if (oneIn(4)) {
    lines.splice(below(lines.length), 0, `#pragma pack(push, ${1 << below(4)})`);
    lines.push("#pragma pack(pop)");
  }
  return {
    header: lines.join("\n"),
    type: `${text.split(/\W/)[0]} s${seed}`,
    paths,
    isBitField: (path: string) => lines.join().includes(`${path.split(".").at(-1)} :`),
  };
}

const HELPERS = `
static void bits(const unsigned char *bytes, size_t size) {
  int first = -1, count = 0;
  for (size_t bit = 0; bit < 8 * size; bit++)
    if (bytes[bit / 8] >> bit % 8 & 1 && count++ == 0) first = bit;
  printf("%d+%d ", first, count);
}
#define BITS(type, path) { static type v; memset(&v, 0, sizeof v); v.path = -1; bits((void *)&v, sizeof v); }
#define BYTES(type, path) printf("%zu+%zu ", 8 * offsetof(type, path), 8 * sizeof(((type *)0)->path));
`;

function compareWithGcc(t, firstSeed: number, count: number) {
  const structs = Array.from({ length: count }, (_, index) => generate(firstSeed + index));
  const expected = runC(
    t,
    HELPERS + structs.map(({ header }) => header).join("\n"),
    structs.map(
      ({ type, paths, isBitField }) =>
        `${paths.map((path) => `${isBitField(path) ? "BITS" : "BYTES"}(${type}, ${path})`).join(" ")} printf("%zu\\n", sizeof(${type}));`,
    ),
    "-Wno-packed-bitfield-compat",
  );
  t.is(expected.length, structs.length);
  structs.forEach(({ header, paths }, index) => {
    const { size, members } = layOut(header, [], new Constants({ strict_c: true }, 1024), false);
    t.deepEqual([...members.keys()], paths, header);
    const places = [...members.values()].map(
      (member) => `${8 * member.offset + (member.bits?.start ?? 0)}+${widthOf(member) * (member.length ?? 1)}`,
    );
    t.is([...places, size].join(" "), expected[index], header);
  });
}

for (const [[firstSeed, count], long] of quickFirst([
  [1, 500],
  [501, 5500],
])) {
  testIf("gcc")(`${long}generated structs have the layout that gcc gives them, bit for bit`, (t) =>
    compareWithGcc(t, firstSeed, count),
  );
}

function placesIn(fields: string | string[], values = {}) {
  const { size, members } = layOut(fields, [], new Constants(values, 1024), false);
  return `${[...members.values()].map(({ name, offset }) => `${name}@${offset}`).join(" ")} ${size}`;
}

test("a struct may be pasted with the rest of its header, or without its punctuation", (t) => {
  for (const fields of [
    "char a\nint b",
    ["char a", "int b"],
    ["struct x {", "char a; // first", "int b;", "};"],
    "{ char a; int b; }",
    "inode { char a; int b; }",
    "struct x { char a; int b;",
    "char a; int b; };",
    "struct { char a; int b; } x;",
    "static struct x { char a; int b; } table[10];",
    "struct x { char a; int b; }; struct x one;",
    "typedef struct x { char a; int b; } x_t, *x_p;",
    "struct x { char a; int b; }; typedef struct x x_t; extern x_t all[]; struct x *get(int n);",
    '#ifndef X_H\n#define X_H\n#include <a.h>\nstruct x { char a; int b; };\n_Static_assert(sizeof(struct x) == 8, "");\n#define F(n) n\n#endif',
    "__attribute__((packed)) struct x { char a; int b; };",
    "typedef struct { char a; int b; } x __attribute__((packed));",
  ])
    t.is(placesIn(fields), "a@0 b@4 8", String(fields));
  t.is(placesIn("#pragma pack(2)\nchar a; int b;"), "a@0 b@2 6");
  t.is(placesIn("struct x { char a; struct { char c; int d; } b; } PACKED;", { packed: true }), "a@0 b.c@1 b.d@2 6");
  const typedefs = { long: "int32_t", uint: "uint", run: "struct { long start; uint n; }", tag: "char[3]" };
  t.is(placesIn("tag a; run b; struct timespec c;", { typedefs }), "a@0 b.start@4 b.n@8 c@16 c_nsec@24 32");
});

test("an array of a struct that the text defines is a member with all its elements", (t) => {
  for (const type of [
    "struct e { int a, b; }",
    "struct { int a, b; }",
    "typedef struct { int a, b; } e; e",
    "struct e { int a, b; }; struct e",
  ]) {
    t.is(placesIn(`${type} runs[2];`), "runs[0].a@0 runs[0].b@4 runs[1].a@8 runs[1].b@12 16", type);
    t.is(placesIn(`${type} x, y;`), "x.a@0 x.b@4 y.a@8 y.b@12 16", type);
  }
});

test("C that is not supported, or not valid, is refused by name", (t) => {
  const cases: [string, RegExp][] = [
    ["int a; char *p;", /pointer/],
    ["int a; struct node *next;", /pointer/],
    ["int a; void (*f)(void);", /pointer|no type void/],
    ["int a; long double d;", /long double is not supported/],
    ["int a; char rest[];", /flexible array/],
    ["int a; char rest[0];", /flexible array/],
    ["int a; enum kind k;", /enum kind is not defined/],
    ["short long a;", /no type short long/],
    ["int a; unsigned int;", /expected a name/],
    ["bool a : 2;", /1 to 1 bits/],
    ["long a : 40;", /1 to 32 bits/],
    ["int a; union { int a; };", /field a already/],
    ["int a __attribute__((mode(QI)));", /attribute mode/],
    ["typedef int wide __attribute__((aligned(8))); wide a;", /aligned typedef/],
    ["int a;\n#if 0\nint b;\n#endif", /#if 0 is not supported/],
    ["#ifdef BIG\nint b;\n#endif", /#ifdef BIG/],
    ["#pragma pack(push, 1)\nchar a; int b;\n#pragma pack(pop)", /#pragma pack changes/],
    ["#pragma pack(3)\nint a;", /#pragma pack\(3\)/],
    ["#define F(n) n\nint a[F(1)];", /macro F has parameters/],
    ["#define N 3\nint a[N];", /N is 3 here, but 4 elsewhere/],
    ["struct x { char a; int b; } __packed;", /macro __packed/],
    ["struct x { int a; }; struct y { int b; };", /closing brace/],
    ["struct x { int a; }; int b;", /closing brace/],
    ["struct x { int a; } and more", /expected ";", but found "more"/],
    ["struct x { struct y { int a; }; int b; };", /struct y declares no field/],
    ["int a; /* int b;", /never closed/],
    ["int a; // one \\\nint b;", /backslash/],
    ['struct x { int a; }; _Static_assert(sizeof(struct x) == 8, "");', /assertion .* fails/],
    ["int a[1000][1000][1000];", /past byte 65536/],
    ["struct { int a, b; } c[200]; int d;", /256 fields/],
    ["struct { ".repeat(5000), /nested more than/],
    [`int a[${"1+".repeat(20_000)}1];`, /1000 tokens/],
    [`${Array.from({ length: 40 }, (_, n) => `#define M${n} M${n + 1} M${n + 1}\n`).join("")}M0`, /expand to too much/],
  ];
  for (const [fields, message] of cases)
    t.throws(() => placesIn(fields, { constants: { N: 4 } }), { message }, fields.slice(0, 60));
});

import test from "ava";
import { checkImage, createImage, describeFormat, openImage } from "inodekit";
import { MYFS } from "../support/c";
import { contentsOf } from "../support/images";
import { quickOneIn } from "../support/long";
import { FIXTURE_TREE, snapshot, Workspace } from "../support/tools";

const STRICT = "strict_c: true\n";

type Edit = [from: string | RegExp, to: string];

function described(t, edits: Edit[], extra = "") {
  const w = new Workspace(t);
  const text = edits.reduce((before, [from, to]) => {
    t.not(before.replace(from, to), before, String(from));
    return before.replace(from, to);
  }, MYFS);
  w.write("myfs.yaml", text + extra);
  return w.path("myfs.yaml");
}

/** Makes an image, and verifies that it is clean and holds its files. */
function made(t, edits: Edit[], extra = "") {
  const format = described(t, edits, extra);
  const bytes = createImage({ format, from: FIXTURE_TREE, size: 2 ** 18 }).buffer!;
  t.deepEqual(checkImage(bytes, { format }).findings, []);
  t.deepEqual(contentsOf(openImage(bytes, { format })), snapshot(FIXTURE_TREE));
  return bytes;
}

const stored = (formula: string, type = "uint32_t"): Edit => [
  ", data;",
  `, data; ${type} value;\n  mkfs:\n    value: ${formula}`,
];
const constant = (formula: string): Edit => ["NDIRECT: 10", `NDIRECT: 10, N: ${formula}`];
const value = (bytes: Buffer) => bytes.readUInt32LE(20);
const rootType = (bytes: Buffer) => bytes.readUInt16LE(3072 + 52);

/**
 * Each edit had another meaning in earlier releases. With strict_c it has its meaning in C, which the last two items of
 * the row verify.
 */
const CHANGED: Record<string, [Edit[], RegExp, (bytes: Buffer) => number, number]> = {
  "an octal magic number": [
    [["0x4d594653", "0777"]],
    /line 7: 0777 is octal in C, which is 511.* 777/,
    (bytes) => bytes.readUInt32LE(0),
    511,
  ],
  "a quoted octal magic number": [[["0x4d594653", '"0777"']], /0777 is octal/, (bytes) => bytes.readUInt32LE(0), 511],
  "an octal constant": [[constant("0777"), stored("N")], /0777 is octal/, value, 511],
  "a negative octal number": [[stored("-010")], /-010 is octal/, value, 2 ** 32 - 8],
  "an octal type": [[["2: dir", "040: dir"]], /040 is octal/, rootType, 32],
  "a quoted octal type": [[["2: dir", '"040": dir']], /040 is octal/, rootType, 32],
  "an octal index": [
    [["  types:", '  pointers: { direct: "direct[0..010]", indirect: indirect }\n  types:']],
    /010 is octal/,
    rootType,
    2,
  ],
  "unsigned wrapping": [[constant("0xFFFFFFFF"), stored("(N + 3) / 2")], /is 1 in C.* 2147483649/, value, 1],
  "a mask of more than 32 bits": [[stored("(0x300000000 | 1) >> 32")], /is 3 in C.* 0/, value, 3],
  "floating division": [[stored("nblocks / 100.0 * 100")], /in C, but earlier/, value, 256],
  "a fraction that starts with 0": [[stored("floor(nblocks * 0.05)")], /is 51 in C.* 512/, value, 12],
  "a leading struct": [
    [
      [
        /uint16_t type[^]*indirect;/,
        "struct { uint16_t type, nlink; uint32_t size, direct[10], indirect; }; uint32_t more;",
      ],
    ],
    /56 bytes in C.* 52/,
    (bytes) => bytes.readUInt16LE(3072 + 56),
    2,
  ],
  "alignment after the brace": [
    [[/(uint16_t type[^]*indirect;)/, "struct inode { $1 } __attribute__((aligned(64)));"]],
    /64 bytes in C.* 52/,
    (bytes) => bytes.readUInt16LE(3072 + 64),
    2,
  ],
  "#pragma pack before the brace": [
    [[/(uint16_t type[^]*indirect;)/, "#pragma pack(1)\n    struct inode { $1 char last; };"]],
    /53 bytes in C.* 56/,
    (bytes) => bytes.readUInt16LE(3072 + 53),
    2,
  ],
  "packed on one field": [
    [["indirect;", "indirect; char last __attribute__((packed));"]],
    /56 bytes in C.* 53/,
    (bytes) => bytes.readUInt16LE(3072 + 56),
    2,
  ],
};

for (const [[name, [edits, message, look, expected]], long] of quickOneIn(5, Object.entries(CHANGED))) {
  test(`${long}${name} is refused until strict_c chooses the meaning in C`, (t) => {
    const error = t.throws(() => describeFormat(described(t, edits)), { message });
    t.regex(error.message, /add strict_c: true/);
    t.is(look(made(t, edits, STRICT)), expected);
  });
}

test("[long] numbers that earlier releases read correctly keep their values, and C's other forms work", (t) => {
  const cases = {
    "1e3": 1000,
    "0o17": 15,
    "007": 7,
    '"0777"': 511,
    "'7'": 7,
    "0777 + 1": 512,
    "1 << 31": 2 ** 31,
    "(1 << 31) - 1": 2 ** 31 - 1,
    "-1 & -2": 2 ** 32 - 2,
    "floor(nblocks * 0.1)": 25,
    "ceil(nblocks / 100)": 3,
    "nblocks / 2.5": 102,
    "(BLOCKS + 9) & -8": 264,
    "nblocks * 0x10000000 / 0x20000000": 128,
    "~0u >> 1": 2 ** 31 - 1,
    "(uint16_t)-1": 65_535,
    "BLOCK_SIZE / sizeof(uint32_t)": 256,
    "1 | 2 ^ 7 & 12": 7,
    "\"'A'\"": 65,
    "12 /* twelve */": 12,
  };
  for (const [formula, expected] of Object.entries(cases)) t.is(value(made(t, [stored(formula)])), expected, formula);
  t.is(made(t, [stored("~0ULL", "uint64_t")]).readBigInt64LE(24), -1n);
  t.is(made(t, [["0x4d594653", "\"'MYFS'\""]]).readUInt32LE(0), 0x4d594653);
  t.is(rootType(made(t, [constant("0x44u"), ["2: dir", "N: dir"]])), 0x44);
  made(t, [["  types:", "  max_size: 4 * 1024 * 1024 * 1024\n  types:"]]);
  made(t, [
    ["uint32_t magic,", "uint64_t magic; uint32_t"],
    ["0x4d594653", "0xfedcba9876543211\n  rules: [magic == 0xfedcba9876543211]"],
  ]);
  made(t, [
    ["uint32_t magic,", "int32_t magic; uint32_t"],
    ["0x4d594653", "0xf0f03410\n  rules: [magic == 0xf0f03410]"],
  ]);
});

test("[long] a signed field is negative in a rule", (t) => {
  const bytes = made(t, [[", data;", ", data; int32_t none;\n  rules: [none == -1, none < 0]"]]);
  t.is(bytes.readInt32LE(20), -1);
});

test("[long] what YAML would read differently from C is refused", (t) => {
  const cases: [Edit[], RegExp][] = [
    [[stored("09")], /09 is not a number in C/],
    [[stored("1_000")], /1_000 has separators/],
    [[stored("! nblocks")], /drops a leading "!"/],
    [[["1: file", '1: file, "1": symlink']], /unique/],
    [[["1: file", "1: file, 1u: symlink"]], /1 is given twice/],
    [[["uint32_t magic,", "char magic[12]; uint32_t"]], /magic is an array.*0x4d594653 is a number/],
    [
      [
        ["fields: |", "fields: >"],
        ["nlink;", "nlink; // counts"],
      ],
      /comment hides "uint32_t size/,
    ],
    [[["fields: |", "fields:\n    #pragma pack(1)"]], /takes #pragma pack for a comment/],
  ];
  for (const [edits, message] of cases)
    for (const extra of ["", STRICT]) t.throws(() => describeFormat(described(t, edits, extra)), { message });
});

test("[long] fields within nested structs and unions take roles, and an unused member of a union overwrites nothing", (t) => {
  const edits: Edit[] = [
    ["nblocks, ninodes,", "nblocks; union { struct { uint32_t n; } counts[1]; uint16_t low; }; uint32_t"],
    ["inodes: ninodes", "inodes: counts[0].n"],
    [
      /uint32_t size[^]*indirect;/,
      "uint32_t size; union { uint32_t addrs[11]; struct { uint16_t major, minor; } dev; char text[44]; } u;",
    ],
    [
      "  types: {",
      '  major: u.dev.major\n  minor: u.dev.minor\n  pointers: { direct: "u.addrs[0..NDIRECT - 1]", indirect: "u.addrs[NDIRECT]" }\n  types: { 3: character-device,',
    ],
  ];
  t.true(made(t, edits).equals(made(t, [])));
  const w = new Workspace(t);
  w.write("devices", "/tty c 600 0 0 5 1 - - -\n");
  w.ok(`export INODEKIT_FORMAT=${described(t, edits)}; mkfs -d ${FIXTURE_TREE} -D devices a.img 1M; fsresize a.img 2M
    dumpfs --block 0 a.img; dumpfs --inode /tty a.img; dumpfs --html a.html a.img; fssh a.img -c 'rm /tty'; fsck --expect ${FIXTURE_TREE} a.img`);
});

test("two members of a union cannot both have a use", (t) => {
  const cases: Edit[] = [
    ["itable, data;", "other; union { uint32_t itable, data; };"],
    ["uint16_t type, nlink;", "char first; union { uint16_t type, nlink; };"],
    ["uint32_t inum; char name[28];", "char first; union { uint32_t inum; char name[28]; };"],
  ];
  for (const edit of cases)
    t.throws(() => describeFormat(described(t, [edit])), { message: /share their bytes in a union/ });
});

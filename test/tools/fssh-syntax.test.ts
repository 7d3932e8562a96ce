import test from "ava";
import fc from "fast-check";
import { quickFirst } from "../support/long";
import { hasProgram, pattern, snapshot, Workspace } from "../support/tools";

const CASES = Number(process.env.INODEKIT_SHELL_CASES ?? 200);
const SHELLS = ["dash", "bash"];

/** Names for wildcards to match, and for commands to fail on. */
const TREE = `mkdir -p in/d/e in/full/f 'in/[d]'; cd in; touch a ab b 'a b' 'a*c' .h d/a d/e/a '[d]/kept' full/f/x; cd ..`;

function sample(t, format = "ext2") {
  const w = new Workspace(t);
  w.ok(`${TREE}; mkfs -t ${format} -N ${CASES * 8} -d in a.img 32M`);
  return w;
}

function filesIn(w: Workspace) {
  w.ok("rm -rf out; fsck a.img; fscp -r a.img:/ out; rm -rf out/lost+found");
  return snapshot(w.path("out"));
}

const textOf = (characters: string) => fc.string({ unit: fc.constantFrom(...characters.split("")), maxLength: 3 });
const ANY = "ab *?[]!-~#;&|<>(){},=$`\n";
const piece = fc.oneof(
  textOf("ab*?=!%"),
  fc.constantFrom("[ab]", "[!a]", "[a'-'c]", "a#", "a~", "$%", "{}", "\\\n", '"a$"'),
  textOf(`${ANY}"\\`).map((text) => `'${text}'`),
  textOf(`${ANY}"\\'`).map((text) => `"${text.replace(/[$`"\\]/g, "\\$&")}"`),
  fc.constantFrom('"\\a"', '"a\\\nb"', ...`${ANY}"'\\`.split("").map((character) => `\\${character}`)),
);
// To these shells, ** is the same as *.
const word = fc
  .array(piece, { minLength: 1, maxLength: 4 })
  .map((pieces) => pieces.join(""))
  .filter((text) => !text.replaceAll("\\\n", "").replace(/''|""/g, "").includes("**"));
const blank = fc.constantFrom(" ", "  ", "\t", " \\\n");

/** Each command fails or succeeds as a whole, so the reference shell also leaves no partial change. */
const command = fc.oneof(
  fc.constantFrom("true", "false", ":"),
  fc
    .tuple(fc.constantFrom("mkdir", "rmdir", "touch", "rm", "rm -rf", "echo"), fc.constantFrom("p", "q", "p/r", "q/r"))
    .map((words) => words.join(" ")),
);
const operator = fc.constantFrom("&&", " && ", "||", " || ", " &&\n\n", " || # comment && false\n", " \\\n&& ");
const list = fc
  .tuple(command, fc.array(fc.tuple(operator, command), { maxLength: 5 }))
  .map((parts) => parts.flat(2).join(""));

for (const [shell, long] of quickFirst(SHELLS)) {
  const shellTest = hasProgram(shell) ? test : test.skip;

  shellTest(`${long}words are split, unquoted and matched as ${shell} does it`, (t) => {
    const w = sample(t);
    const lines = fc.sample(fc.array(fc.tuple(blank, word), { maxLength: 4 }), { seed: 1, numRuns: CASES });
    // Markers show where each word ends.
    w.write(
      "script",
      lines.map((words) => `echo =${words.map((pair) => `${pair.join("")} ,`).join("")} # '\n`).join(""),
    );
    const expected = w.ok(`cd in; LC_ALL=C ${shell}`, {
      input: `echo() { printf '%s\\n' "$*"; }\n${w.read("script").toString()}`,
    });
    t.is(w.ok("fssh a.img -c 'rmdir lost+found'; fssh a.img < script"), expected);
  });

  shellTest(`[long] && and || choose the commands that ${shell} chooses`, (t) => {
    const w = sample(t);
    const lists = fc.sample(list, { seed: 2, numRuns: CASES });
    const script = lists.map(
      (text, index) => `mkdir c${index}; cd c${index}\n${text} || echo failed ${index}; cd ..\n`,
    );
    w.write("script", script.join(""));
    t.is(w.ok("fssh a.img < script | grep -v ^created"), w.ok(`cd in; ${shell} ../script`));
    t.deepEqual(filesIn(w), snapshot(w.path("in")));
  });
}

test("a command that || handles leaves none of its changes, and the commands before it keep theirs", (t) => {
  const w = sample(t);
  const { status, stdout, stderr } = w.run("fssh a.img", {
    input: `mkdir /new && rm -r /a /d /absent || echo handled
      copyin in/a /new/x; cd /d; mv /d /absent /new || pwd
      truncate -s 1M /b /full || copyout /b host`,
  });
  t.is(status, 0);
  t.regex(stdout, /\nhandled\n\/d\n$/);
  t.regex(stderr, /^fssh: line 1: .*absent.*\nfssh: line 2: .*\nfssh: line 3: .*\n$/);
  w.ok("mkdir in/new; touch in/new/x; cmp host in/b");
  t.deepEqual(filesIn(w), snapshot(w.path("in")));
});

for (const format of ["sfsh", "fso", "ext2", "ext4", "minix3"]) {
  test(`[long] ${format}: handled failures that free and fill blocks lose no data`, (t) => {
    const w = new Workspace(t);
    for (const [seed, name] of ["in/old", "new", "last"].entries()) w.write(name, pattern(10_000, seed + 1));
    for (let index = 0; index < 30; index++) w.write(`many/f${index}`, pattern(10_000, index + 9));
    const script = `copyin new /new; rm /old /new /absent || true; cp /new /copy; copyin many /1
      ${"copyin many /1 || true; mv /1/many /1/f1 /absent /1/f2/ || true; cp -r /1 /2 || true\n".repeat(4)}
      truncate -s 0 /old /copy /1 || rm -r /1 /2 /absent || rm -rf /1 /2; copyin last /last`;
    const { status, stderr } = w.run(`mkfs -t ${format} -d in a.img 1M </dev/null && fssh a.img`, { input: script });
    t.is(status, 0, stderr);
    t.regex(stderr, /full|no free/);
    w.ok("cp new last in; cp new in/copy");
    t.deepEqual(filesIn(w), snapshot(w.path("in")));
  });
}

test("a copy to the host that || handles leaves nothing there", (t) => {
  const w = new Workspace(t);
  w.ok("mkdir -p in/d; echo a > in/d/a; seq 99999 > in/d/b; mkfs -d in a.img 2M");
  w.ok("trap '' XFSZ; ulimit -f 64; fssh a.img -c 'copyout /d/a first; copyout -p /d partial || copyout /d/a second'");
  t.deepEqual(w.names(), ["a.img", "first", "in", "second"]);
});

test("[long] a failure that || does not handle ends the script, which says what was saved", (t) => {
  const w = sample(t);
  const scripts = ["rm /absent && rm /b", "rm /absent || rm /absent", "false", "rm /absent || exit", "true && exit 3"];
  for (const script of scripts) {
    const before = w.hash("a.img");
    const { status, stderr } = w.run(`fssh a.img -c 'rm /a\n${script}\nrm /ab'`);
    t.is(status, script.endsWith("3") ? 3 : 1, script);
    t.regex(stderr, /line 2: .*; nothing was saved\n$/, script);
    t.is(w.hash("a.img"), before, script);
  }
  w.refuses(
    t,
    "fssh a.img -c 'copyout /a x; copyin x /y; false'",
    /copies that had already appeared .* remain/,
    "a.img",
  );
  w.ok("fssh a.img -c 'rm /a; rm /absent || exit 0; rm /b'; fsls a.img:/b; ! fsls a.img:/a");
});

test("[long] other shell syntax, and wrong arguments, are refused before any command runs", (t) => {
  const w = sample(t);
  const refusals = {
    "a pipe": ["rm a | cat b"],
    "a redirection": ["cat a>b", "rm a 2>/dev/null", "truncate -s 1 a >100"],
    "a here-document": ["cat <<END"],
    "a background command": ["rm a & ls b"],
    "an expansion": ["rm -rf $DIR/", 'rm -rf "${DIR}/"', "touch $'a'"],
    "command substitution": ["rm $(ls)", "rm `ls`", 'rm "`ls`"'],
    "brace expansion": ["mkdir d/{x,y}", "touch {1..3}"],
    "tilde expansion": ["copyout a ~", "mkdir -p ~root/x"],
    "a parenthesis": ["(cd d; rm a)"],
    "a shell keyword": ["! rm a", "if true; then rm a; fi", "{ rm a; }"],
    "an assignment": ["DIR=d"],
    "no command (follows|comes)": ["rm a &&", "rm a || ; ls", "&& rm a"],
    "nothing follows the backslash": ["touch a\\"],
    "unknown option": ["touch a -d yesterday", "label --help"],
    "given twice": ["setfattr -n user.a -v 1 -n user.b a"],
    "needs a value": ["setfattr a -n"],
    "not a mode": ["chmod 999 a || true"],
    "cannot (follow|handle)": ["find -print -name a", "trim || true"],
    "standard input is in use": ["copyin - a"],
  };
  for (const [message, lines] of Object.entries(refusals)) {
    for (const line of lines) {
      w.write("script", `echo ran; rm b\n${line}`);
      w.refuses(t, "fssh a.img < script >&2", new RegExp(`line 2: .*${message}.*; nothing was saved`));
    }
  }
  t.deepEqual(filesIn(w), snapshot(w.path("in")));
});

test("characters that a shell takes literally, and the sizes of truncate, need no quotes", (t) => {
  const w = new Workspace(t);
  const names = "$ a$ a! ! {} {a} a~ ~WRL1.tmp a=b if a#b -1".split(" ");
  w.write(
    "script",
    `touch ${names.join(" ")} '-x';; touch -- -y\ntruncate -s >9 if; truncate if <7; truncate if -2\nexit\n(notes`,
  );
  const listed = w.ok("mkfs -q a.img 1M; fssh a.img < script; fsls a.img");
  t.deepEqual(listed.trim().split("\n"), [...names, "-x", "-y"].toSorted());
  t.is(w.json("fsls --json a.img:/if")[0].size, 5);
});

test("[long] wildcards match in every path operand, below any directory, and with **", (t) => {
  const w = sample(t);
  const script = `cd '[d]'; rm *; cd ..; mv b fu*; ln -s fu*/b link; cp -r d/** '[d]'; rm -r full/f/**; rm **/a; mkdir x/y -p`;
  w.write("script", script);
  w.ok(`fssh a.img < script; cd in; bash -e -O globstar -c "cd '[d]'; rm *; cd ..; mv b fu*; ln -s fu*/b link
    cp -r d/* '[d]'; rm -r full/f/*; rm **/a; mkdir x/y -p"`);
  t.deepEqual(filesIn(w), snapshot(w.path("in")));
  w.refuses(t, "fssh a.img -c 'cd ?*'", /only one can be used/, "a.img");
  w.refuses(t, "fssh a.img -c 'copyout ab o*'", /only in the image/, "a.img");
  w.refuses(t, "fssh a.img -c 'touch d/ab; mv ab d/ab x'", /would both become/, "a.img");
});

test("[long] find applies all its tests, getfattr -m is a regular expression, and copyin reads standard input", (t) => {
  const w = sample(t);
  t.is(w.ok(`fssh a.img -c 'find . -name "a*" -name "*c"; find -type f -type d'`), "./a*c\n");
  w.ok("fssh a.img -c 'setfattr -n user.a a; setfattr -n user.b a; setfattr -n user.ab a'");
  t.is(w.ok(`fssh a.img -c "getfattr -m '\\.(a|b)$' a"`), '# file: /a\nuser.a=""\nuser.b=""\n\n');
  t.is(w.ok("echo piped | fssh a.img -c 'copyin - new; cat new'"), "piped\n");
  t.regex(w.run("mkfs -t fso b.img 1M; fssh b.img -c 'chmod 700 /'").stderr, /fso stores no modes/);
});

test("[long] a no-break space, form feed or vertical tab separates words only if one also follows the command name", (t) => {
  const w = sample(t);
  for (const [odd, name] of Object.entries({ "\u00a0": "no-break space", "\f": "form feed", "\v": "vertical tab" })) {
    for (const rest of ["b", "'b'", "#b", "\\\nb", `${odd}b`]) {
      w.write("script", `rm -rf a${odd}${rest}`);
      w.refuses(t, "fssh a.img < script", new RegExp(`${name}.* follows "a"`), "a.img");
    }
    w.write("script", `${odd}${odd}echo${odd} a ${odd}'b${odd}c' d\\${odd}e${odd}\n${odd}# comment`);
    t.is(w.ok("fssh a.img < script"), `a b${odd}c d${odd}e\n`);
    w.write("script", `echo${odd}a${odd}b\necho c${odd}`);
    t.is(w.ok("fssh a.img < script"), "a b\nc\n");
  }
});

test("quoted braces and parentheses, and a leading !, match themselves in a pattern", (t) => {
  const w = sample(t);
  w.write("script", "touch 'd/{a,b}' '!x'; echo */'{a,b}' */'{y,z}' */'!(y)' !* !y* !y/* {y','z}*");
  t.is(w.ok("fssh a.img < script"), "d/{a,b} */{y,z} */!(y) !x !y* !y/* {y,z}*\n");
});

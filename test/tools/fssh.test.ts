import test from "ava";
import { FIXTURE_TREE, hasProgram, until, Workspace } from "../support/tools";

function sample(t, format = "sfsh") {
  const w = new Workspace(t);
  w.ok(`mkfs -t ${format} -d ${FIXTURE_TREE} a.img 4M`);
  return w;
}

test("the commands do what their names say", (t) => {
  const w = sample(t);
  const run = (script: string) => w.ok("fssh a.img", { input: script });
  t.is(
    run("mkdir -p /x/y; cd x/y; create f; pwd"),
    "created /x, inode 12\ncreated /x/y, inode 13\ncreated /x/y/f, inode 14\n/x/y\n",
  );
  run(
    "ln hello.txt x; ln -s ../hello.txt x/s; cd x/y; mv /x/y /z; touch here; chmod 600 f; chmod u+x,o=r f; chown 5:6 f; truncate f 1K; truncate -s -24 f",
  );
  t.regex(
    run("ls x"),
    /^inode +type +links +bytes +name\n +7 +file +2 +28 +hello.txt\n +15 +symlink +1 +12 +s -> \.\.\/hello.txt\n$/,
  );
  t.regex(run("stat /z/f"), /size: +1000\n[^]*mode: +0704[^]*owner: +5:6/);
  t.is(run("cat x/s"), "Hello from inside an image.\n");
  run("rm docs/n*; rm -r src x; rm -f absent; del z/f z/here; rmdir z");
  t.is(w.ok("fsls -R a.img"), "/:\ndocs\nhello.txt\n\n/docs:\nempty.txt\n");
  t.regex(
    run("mkdir new; df; dumpe2fs; debug new; check; ?; exit; nonsense"),
    /inodes: 7 used[^]*Superblock[^]*\/new[^]*Slots[^]*clean[^]*copyout/,
  );
});

test("copies go both ways, in either course's spelling", (t) => {
  const w = sample(t, "fso");
  w.ok("fssh a.img -c 'read /hello.txt h; write /again h; copyout /docs d; copyin d /e; copyin h /e'");
  t.is(w.ok("fssh a.img -c 'copyout /again -'; fscp a.img:/e/h -"), "Hello from inside an image.\n".repeat(2));
  t.deepEqual(w.names(), ["a.img", "d", "h"]);
});

test("[long] a script that fails names its line and changes nothing, in the image or on the host", (t) => {
  const w = sample(t, "edfs");
  const failures = {
    "rmdir /docs": /line 3: .*not empty/,
    "mv /src /src/lib": /line 3: .*into itself/,
    "ln /hello.txt /again": /line 3: .*edfs has no hard links/,
    "ln -s a b": /line 3: .*edfs has no symlinks/,
    "cd hello.txt": /line 3: .*not a directory/,
    frobnicate: /line 3: there is no command/,
    "mv one": /line 3: mv: too few operands/,
    "touch 'open": /line 3: a ' is never closed/,
  };
  for (const [command, message] of Object.entries(failures)) {
    w.write("script", `rm /docs/notes.txt; copyin script /s\ncopyout /hello.txt out\n${command}\nmkdir /later\n`);
    w.refuses(t, "fssh a.img < script", message, "a.img");
  }
  t.deepEqual(w.names(), ["a.img", "script"]);
});

test("[long] quotes, escapes, comments, line ends and encodings are read as a user means them", (t) => {
  const script = `# a comment; touch no\n\n  touch 'a b' "c\\"d" e\\ f g#h 'é;*' \\\n  joined # touch no\n`;
  const crlf = script.replaceAll("\n", "\r\n");
  const utf16 = Buffer.from(`\ufeff${crlf}`, "utf16le");
  for (const input of [script, crlf, `\ufeff${crlf}`, utf16, Buffer.from(utf16).swap16(), utf16.subarray(2)]) {
    const w = new Workspace(t);
    t.is(w.ok("mkfs -q a.img 1M </dev/null; fssh a.img; fsls a.img", { input }), 'a b\nc"d\ne f\ng#h\njoined\né;*\n');
  }
});

(hasProgram("script") ? test : test.skip)(
  "at a terminal, fssh completes words, keeps a history, commits each command and continues after an error",
  async (t) => {
    const w = sample(t);
    const { child, output, done } = w.start("script -qec 'stty cols 200; fssh a.img' /dev/null", {
      FSSH_HISTORY: w.path("history"),
      TERM: "xterm",
    });
    const type = async (keys: string, expected: RegExp) => {
      const from = output.stdout.length;
      child.stdin.write(keys);
      await until(() => expected.test(output.stdout.slice(from)), String(expected));
    };
    await type("", /a.img:\/> /);
    await type("mkd", /mkd/);
    await type("\t", /ir /);
    await type("do", /do/);
    await type("\t", /cs\//);
    await type("new\r", /created \/docs\/new[^]*> /);
    t.regex(w.ok("fsls a.img:/docs"), /new/);
    await type("\x1b[A", /mkdir docs\/new/);
    await type("\r", /already exists[^]*> /);
    await type("cd absent ||\r", /\n[^a]*> /);
    await type("cd src\r", /no such file[^]*a.img:\/src> /);
    child.stdin.write("quit\r");
    t.is((await done).status, 0);
    t.is(w.read("history").toString(), "mkdir docs/new\ncd absent ||\ncd src\nquit\n");
  },
);

import { chmodSync } from "node:fs";
import test from "ava";
import { testIf } from "../support/conditions";
import { Workspace } from "../support/tools";

// Each function returns, for each command line, the words that the shell offers at its end.
type Completer = (w: Workspace, lines: string[]) => string[][];

const answers = (output: string) =>
  output
    .split("END\n")
    .slice(0, -1)
    .map((answer) => [...new Set(answer.split("\n").filter(Boolean))].toSorted());
const quotedLines = (lines: string[]) => lines.map((line) => `'${line}'`).join(" ");

/** Calls the registered function as bash does. File names come from bash itself, when the function offers nothing. */
const bash: Completer = (w, lines) => {
  w.write(
    "driver/run",
    `_system() { COMPREPLY=(--system-option); }
    complete -F _system fsck
    source driver/script; source driver/script
    compopt() { files=; }
    for line in ${quotedLines(lines)}; do
      COMP_LINE=$line COMP_POINT=\${#line} spaced=\${line//=/ = }
      read -ra COMP_WORDS <<<"\${spaced//:/ : }"
      [[ $line == *' ' ]] && COMP_WORDS+=('')
      COMP_CWORD=$((\${#COMP_WORDS[@]} - 1))
      spec=$(complete -p "\${COMP_WORDS[0]##*/}")
      [[ $spec == *'-o default'* ]] && files=yes
      [[ $spec =~ -F\\ ([^ ]+) ]] && \${BASH_REMATCH[1]}
      if [[ \${#COMPREPLY[@]} = 0 && $files ]]; then compgen -f -- "\${COMP_WORDS[COMP_CWORD]}"; fi
      printf '%s\\n' "\${COMPREPLY[@]}" END
    done`,
  );
  return answers(w.ok("inodekit completion bash > driver/script; bash --norc driver/run"));
};

/** zsh completes only at a terminal, so this types into a second zsh, and records every word that compadd accepts. */
function zshWith(setup: string): Completer {
  return (w, lines) => {
    w.write(
      "driver/rc",
      `_system() { compadd -- --system-option }
      ${setup}
      compadd() {
        local -a found
        if (( ! \${@[(I)-[ODA]]} )); then builtin compadd -O found "$@"; print -rl -- $found >> driver/offered; fi
        builtin compadd "$@"
      }
      collect() { _main_complete; compstate[insert]=; compstate[list]= }
      record() { zle collect; BUFFER=; print END >> driver/offered; print RECORDED }
      zle-line-init() { print EDITING }
      zle -C collect complete-word collect; zle -N record; zle -N zle-line-init; bindkey -e; bindkey '^I' record`,
    );
    w.write(
      "driver/run",
      `zmodload zsh/zpty; zpty shell zsh -f -i
      zpty -w shell 'source driver/rc'; zpty -r shell seen '*EDITING*'
      for line in ${quotedLines(lines)}; do
        zpty -w -n shell $line$'\\t'; zpty -r shell seen '*RECORDED*'
      done`,
    );
    return answers(
      w.ok("inodekit completion zsh > driver/_inodekit; TERM=xterm zsh -f driver/run; cat driver/offered"),
    );
  };
}
const COMPINIT = "autoload -Uz compinit; compinit -D -u";
const zsh = zshWith(`${COMPINIT}; compdef _system fsck; eval "$(<driver/_inodekit)"; source driver/_inodekit`);

const fish: Completer = (w, lines) => {
  w.write(
    "driver/run",
    `complete -c fsck -l system-option -n 'commandline | string match -q "system/*"'
    source driver/script
    for line in ${quotedLines(lines)}
      complete -C $line | string replace -r '\\t.*' '' | string replace -r '^--[a-z]+=' ''; echo END
    end`,
  );
  return answers(w.ok("inodekit completion fish > driver/script; HOME=$PWD/driver fish driver/run"));
};

const CASES: Record<string, string[]> = {
  "inodekit fsm": ["fsmount"],
  "inodekit help fsr": ["fsresize"],
  "inodekit completion ": ["bash", "fish", "zsh"],
  "inodekit mkfs --inode-": ["--inode-size"],
  "inodekit mkfs -t ext": ["ext2", "ext3", "ext4"],
  "inodekit mkfs.ext4 --no-d": ["--no-discard"],
  "inodekit fsck stud": ["student.img"],
  "mkfs.edfs --list-": ["--list-formats"],
  "mkfs a.img --type=minix": ["minix1", "minix2", "minix3"],
  "mkfs -qt minix": ["minix1", "minix2", "minix3"],
  "mkfs -t ext4 stud": ["student.img"],
  "fsck --undo stud": ["student.img"],
  "fsck --prun": [],
  "fsck --pree": ["--preen"],
  "dumpfs --format xv6-l": ["xv6-lab"],
  "fsls --checksum ": ["md5", "sha256"],
  "fsls -t stud": ["student.img"],
  "fsls -- --tre": [],
  "fsls student.img:/us": [],
  "mkfs --label= --ty": ["--type"],
  "fsmount -o allow_": ["allow_other", "allow_root"],
  "system/fsck --": ["--system-option"],
};

for (const [shell, complete] of Object.entries({ bash, zsh, fish })) {
  testIf(shell)(`${shell} completes tools, options, values and files, but not for the system's fsck`, (t) => {
    const w = new Workspace(t);
    w.write("student.img", "");
    w.write("system/fsck", "");
    chmodSync(w.path("system/fsck"), 0o755);
    const lines = Object.keys(CASES);
    const offered = complete(w, lines);
    t.deepEqual(Object.fromEntries(lines.map((line, index) => [line, offered[index]])), CASES);
  });
}

testIf("zsh")("the zsh script also works as a file in fpath", (t) => {
  const complete = zshWith(`fpath=($PWD/driver $fpath); ${COMPINIT}`);
  t.deepEqual(complete(new Workspace(t), ["fsck --pree", "inodekit fsm"]), [["--preen"], ["fsmount"]]);
});

test("a missing or unknown shell is refused in one line", (t) => {
  const w = new Workspace(t);
  w.refuses(t, "inodekit completion", /bash, zsh or fish/);
  w.refuses(t, "inodekit completion constructor", /"constructor"; choose bash, zsh or fish/);
  w.refuses(t, "inodekit completion bash zsh", /only one shell/);
});

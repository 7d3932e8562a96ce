// `inodekit completion SHELL` prints a completion script, generated from the definitions of the tools.
import { Console, UsageError } from "@inodekit/cli";
import { listFormats } from "@inodekit/core";
import { bashScript } from "./bash";
import { type Command, type Vocabulary, vocabularyOf } from "./commands";
import { fishScript } from "./fish";
import { zshScript } from "./zsh";

const SCRIPTS = new Map<string, (vocabulary: Vocabulary) => string>([
  ["bash", bashScript],
  ["zsh", zshScript],
  ["fish", fishScript],
]);

const HELP = `Usage: inodekit completion bash|zsh|fish

Print a script that lets the shell complete the names, options and values of inodekit's tools.

Examples:
  # In ~/.bashrc
  eval "$(inodekit completion bash)"
  # In ~/.zshrc, after compinit
  eval "$(inodekit completion zsh)"
  # In ~/.config/fish/config.fish
  inodekit completion fish | source
`;

function outputFor(words: readonly string[], commands: () => Command[]): string {
  if (words.includes("--help") || words.includes("-h")) return HELP;
  const [shell, extra] = words;
  if (shell === undefined) throw new UsageError("name the shell to complete for: bash, zsh or fish");
  const script = SCRIPTS.get(shell);
  if (!script) throw new UsageError(`there is no completion for the shell "${shell}"; choose bash, zsh or fish`);
  if (extra !== undefined) throw new UsageError(`unexpected operand "${extra}"; name only one shell`);
  const formats = listFormats().map(({ name }) => name);
  return script(vocabularyOf(commands(), formats, [...SCRIPTS.keys()]));
}

/** `words` are the arguments after "completion". `commands` loads every tool, so it is called only for a script. */
export function main(words: readonly string[], commands: () => Command[]): void {
  const console = new Console("inodekit");
  try {
    console.out.unescaped(outputFor(words, commands));
    console.out.flush();
  } catch (error) {
    console.reportError(error);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
}

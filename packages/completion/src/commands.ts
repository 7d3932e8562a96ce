import type { CommandDefinition } from "@inodekit/cli";

/** A command that `inodekit` can run. bin/commands.js has the list. */
export interface Command extends CommandDefinition {
  readonly summary: string;
  /** A drop-in is not installed on PATH, so it is completed only after `inodekit`. */
  readonly isDropIn: boolean;
  /** Many systems have another program of this name, whose completion must keep working. */
  readonly sharesName: boolean;
}

/** Commands that have the same options, such as mkfs and mkfs.edfs. */
export interface CommandGroup {
  readonly names: readonly string[];
  readonly options: Command["options"];
}

/** Everything that a completion script needs to know. */
export interface Vocabulary {
  /** The words that may follow `inodekit`. */
  readonly firstWords: readonly { readonly name: string; readonly summary: string }[];
  readonly groups: readonly CommandGroup[];
  /** The names on PATH, other than `inodekit`. */
  readonly installedNames: readonly string[];
  readonly sharedNames: readonly string[];
  readonly formats: readonly string[];
  readonly shells: readonly string[];
}

export function vocabularyOf(commands: readonly Command[], formats: string[], shells: string[]): Vocabulary {
  const groups = new Map<string, CommandGroup>();
  for (const { name, options } of commands) {
    const key = JSON.stringify(options);
    groups.set(key, { names: [...(groups.get(key)?.names ?? []), name], options });
  }
  return {
    firstWords: [
      ...commands,
      { name: "completion", summary: "Print a completion script for a shell" },
      { name: "help", summary: "Show the help of a tool" },
    ],
    groups: [...groups.values()],
    installedNames: commands.filter(({ isDropIn }) => !isDropIn).map(({ name }) => name),
    sharedNames: commands.filter(({ sharesName }) => sharesName).map(({ name }) => name),
    formats,
    shells,
  };
}

/** Quotes text for bash or zsh. */
export function singleQuoted(text: string): string {
  return `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

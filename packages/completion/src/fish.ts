// fish adds completions to those that a command already has, so nothing of the system's is replaced.
import type { CommandGroup, Vocabulary } from "./commands";

function quoted(text: string): string {
  return `'${text.replaceAll(/[\\']/g, "\\$&")}'`;
}

function valueArguments({ value, choices }: CommandGroup["options"][number]): string[] {
  if (value === undefined) return [];
  if (!choices) return ["-r"];
  return ["-x", "-a", quoted(choices === "formats" ? "(__inodekit_formats)" : choices.join(" "))];
}

function groupLines({ names, options }: CommandGroup, installedNames: readonly string[]): string[] {
  const commands = ["inodekit", ...names.filter((name) => installedNames.includes(name))];
  return options.map((option) =>
    [
      "complete",
      ...commands.map((name) => `-c ${name}`),
      `-n '__inodekit_runs ${names.join(" ")}'`,
      ...option.names.map((name) => (name.startsWith("--") ? `-l ${name.slice(2)}` : `-s ${name.slice(1)}`)),
      ...valueArguments(option),
      `-d ${quoted(option.description)}`,
    ].join(" "),
  );
}

export function fishScript({ firstWords, groups, installedNames, sharedNames, formats, shells }: Vocabulary): string {
  const firstWordLines = firstWords.map(
    ({ name, summary }) =>
      `complete -c inodekit -n '__inodekit_follows; or __inodekit_follows help' -f -a ${name} -d ${quoted(summary)}`,
  );
  return `# fish completion for inodekit and its tools. Load it with: inodekit completion fish | source

# Succeeds if the arguments before the cursor are exactly the given words.
function __inodekit_follows
    set -l words (commandline -opc)
    test "$words[2..-1]" = "$argv"
end

# Succeeds if the command line runs one of the given tools.
function __inodekit_runs
    set -l words (commandline -opc)
    set -l tool (string replace -r '.*/' '' -- $words[1])
    if test "$tool" = inodekit
        set tool "$words[2]"
    else if contains -- $tool ${sharedNames.join(" ")}; and set -l file (command -s -- $words[1])
        # The system may have another program of the same name. inodekit's tools are installed beside inodekit.
        test -e (string replace -r '[^/]*$' inodekit -- $file); or return 1
    end
    contains -- $tool $argv
end

# A format may also be the path of a description.
function __inodekit_formats
    set -l word (commandline -ct | string replace -r -- '^--[a-z-]+=' '')
    if string match -qr -- '[./~]' "$word"
        __fish_complete_path "$word"
    else
        printf '%s\\n' ${formats.join(" ")}
    end
end

${firstWordLines.join("\n")}
complete -c inodekit -n __inodekit_follows -l help -d 'Show the help'
complete -c inodekit -n __inodekit_follows -l version -d 'Show the version'
complete -c inodekit -n '__inodekit_follows completion' -f -a '${shells.join(" ")}'

# The host's file names would be wrong for a path inside an image.
complete ${["inodekit", ...installedNames].map((name) => `-c ${name}`).join(" ")} -n 'commandline -ct | string match -qr ".:/"' -f

${groups.flatMap((group) => groupLines(group, installedNames)).join("\n")}
`;
}

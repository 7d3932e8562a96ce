// The script works both when it is sourced and when it is saved as _inodekit in a directory of $fpath.
import { type CommandGroup, singleQuoted, type Vocabulary } from "./commands";

/** These characters have a meaning in a specification for _arguments. */
function escaped(text: string): string {
  return text.replaceAll(/[\\[\]:]/g, "\\$&");
}

function specifications({ names, value, description, choices, mayRepeat }: CommandGroup["options"][number]): string[] {
  const action = choices === "formats" ? "_inodekit_formats" : choices ? `(${choices.join(" ")})` : "_files";
  const argument = value === undefined ? "" : `:${escaped(value)}:${action}`;
  return names.map((name) => {
    // "+" and "=" say that the value may be attached to the option, or be the next word.
    const attachment = value === undefined ? "" : name.startsWith("--") ? "=" : "+";
    return `${mayRepeat ? "*" : ""}${name}${attachment}[${escaped(description)}]${argument}`;
  });
}

function groupCase({ names, options }: CommandGroup): string {
  const words = [...options.flatMap(specifications), "*:file:_files"].map(singleQuoted);
  return `    ${names.join(" | ")})
      ${["_arguments -s -S :", ...words].join(" \\\n        ")}
      ;;`;
}

export function zshScript({ firstWords, groups, installedNames, sharedNames, formats, shells }: Vocabulary): string {
  const names = ["inodekit", ...installedNames].join(" ");
  return `#compdef ${names}
# zsh completion for inodekit and its tools. Load it after compinit with: eval "$(inodekit completion zsh)"

# The completion functions that this script replaced, by command name.
typeset -gA _inodekit_saved

# A format may also be the path of a description.
_inodekit_formats() {
  local expl
  _wanted formats expl format compadd -- ${formats.join(" ")} || _files
}

_inodekit() {
  local tool=\${words[1]:t} file
  local -a tools=(
${firstWords.map(({ name, summary }) => `    ${singleQuoted(`${name}:${summary}`)}`).join("\n")}
  )

  # The system may have another program of the same name. inodekit's tools are installed beside inodekit.
  if [[ $tool == (${sharedNames.join("|")}) ]] && file=$(whence -p -- $words[1]) && [[ ! -e \${file:h}/inodekit ]]; then
    \${_inodekit_saved[$tool]:-_default} "$@"
    return
  fi

  if [[ $tool == inodekit ]]; then
    case $CURRENT:$words[2] in
      2:-*) compadd -- --help --version; return ;;
      2:* | 3:help) _describe tool tools; return ;;
      3:completion) compadd -- ${shells.join(" ")}; return ;;
    esac
    shift words
    (( CURRENT-- ))
    tool=$words[1]
  fi
  case $tool in
${groups.map(groupCase).join("\n")}
    *) return 1 ;;
  esac
}

if [[ \${funcstack[1]-} == _inodekit ]]; then
  _inodekit "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  () {
    local name
    for name in ${sharedNames.join(" ")}; do
      [[ \${_comps[$name]-} == _inodekit ]] || _inodekit_saved[$name]=\${_comps[$name]-}
    done
  }
  compdef _inodekit ${names}
fi
`;
}

// The script needs only bash 3.2, which macOS has, and does not need the bash-completion package.
import { type CommandGroup, singleQuoted, type Vocabulary } from "./commands";

function optionsCase({ names, options }: CommandGroup): string {
  const namesOf = (some: typeof options): string => singleQuoted(some.flatMap((option) => option.names).join(" "));
  return `    ${names.join(" | ")})
      options=${namesOf(options)}
      with_value=${namesOf(options.filter(({ value }) => value !== undefined))}
      ;;`;
}

function choicesCases({ names, options }: CommandGroup): string[] {
  return options.flatMap(({ names: optionNames, choices }) => {
    if (!choices) return [];
    const patterns = names.flatMap((name) => optionNames.map((option) => `${name}:${option}`));
    const action =
      choices === "formats" ? "_inodekit_offer_formats" : `_inodekit_offer_only ${singleQuoted(choices.join(" "))}`;
    return `    ${patterns.join(" | ")}) ${action} ;;`;
  });
}

export function bashScript({ firstWords, groups, installedNames, sharedNames, formats, shells }: Vocabulary): string {
  const tools = firstWords.map(({ name }) => name).join(" ");
  return `# bash completion for inodekit and its tools. Load it with: eval "$(inodekit completion bash)"

# Offers those of the words in $1 that start with $word. If there are none, bash offers file names.
_inodekit_offer() {
  local each
  for each in $1; do
    if [[ $each == "$word"* ]]; then COMPREPLY+=("$prefix$each"); fi
  done
}

_inodekit_offer_only() {
  _inodekit_offer "$1"
  compopt +o default +o bashdefault 2>/dev/null || true
}

# A format may also be the path of a description, so file names remain possible.
_inodekit_offer_formats() {
  _inodekit_offer '${formats.join(" ")}'
}

# Succeeds if the command $1 is the system's program of the same name. inodekit's tools are installed beside inodekit.
_inodekit_is_foreign() {
  local file
  case \${1##*/} in
    ${sharedNames.join(" | ")}) file=$(type -P -- "$1") && [[ ! -e \${file%/*}/inodekit ]] ;;
    *) return 1 ;;
  esac
}

# Runs the completion function that the system's program had before this script replaced it.
_inodekit_delegate() {
  local name=\${COMP_WORDS[0]##*/} pattern='-F ([^ ]+)'
  local saved=_inodekit_saved_$name
  if [[ ! \${!saved-} ]] && declare -F _completion_loader >/dev/null; then
    # The bash-completion package loads a program's completion on first use.
    _completion_loader "$name"
    _inodekit_register "$name"
  fi
  if [[ \${!saved-} =~ $pattern ]]; then "\${BASH_REMATCH[1]}" "$@"; fi
}

_inodekit_register() {
  local earlier
  if earlier=$(complete -p "$1" 2>/dev/null) && [[ $earlier != *' _inodekit '* ]]; then
    printf -v "_inodekit_saved_\${1//./_}" %s "$earlier"
  fi
  complete -o default -o bashdefault -F _inodekit "$1"
}

# Sets $option to the first option in the cluster $1 that takes a value, and $attached to the text after that option.
_inodekit_split_cluster() {
  local at
  for ((at = 1; at < \${#1}; at++)); do
    if [[ " $with_value " == *" -\${1:at:1} "* ]]; then
      option=-\${1:at:1} attached=\${1:at+1}
      return
    fi
  done
}

_inodekit() {
  COMPREPLY=()
  if _inodekit_is_foreign "\${COMP_WORDS[0]}"; then
    _inodekit_delegate "$@"
    return
  fi
  local IFS=$' \\t\\n' tool=\${COMP_WORDS[0]##*/} word=\${COMP_WORDS[COMP_CWORD]-} first=1
  local index each options with_value option= attached= prefix=
  # bash also splits words at "=" and ":", so the whole argument before the cursor comes from the line.
  local argument=\${COMP_LINE:0:COMP_POINT}
  argument=\${argument##*[[:space:]]} word=\${word#[\\"\\']}
  if [[ $argument == ?*:/* ]]; then
    # This is a path inside an image, for which the host's file names would be wrong.
    _inodekit_offer_only ''
    return
  fi

  if [[ $tool == inodekit ]]; then
    tool=\${COMP_WORDS[1]-} first=2
    case $COMP_CWORD:$tool in
      1:-*) _inodekit_offer_only '--help --version' ;;
      1:* | 2:help) _inodekit_offer_only '${tools}' ;;
      2:completion) _inodekit_offer_only '${shells.join(" ")}' ;;
    esac
    if ((COMP_CWORD == 1)); then return; fi
  fi
  case $tool in
${groups.map(optionsCase).join("\n")}
    *) return ;;
  esac

  # Find the option, if any, that is waiting for its value. bash splits --name=value into three words.
  for ((index = first; index < COMP_CWORD; index++)); do
    each=\${COMP_WORDS[index]}
    if [[ $option ]]; then
      if [[ $each != = ]]; then option=; fi
    elif [[ $each == -- ]]; then
      return
    elif [[ $each == --* ]]; then
      if [[ " $with_value " == *" $each "* ]]; then option=$each; fi
    elif [[ $each == -?* ]]; then
      _inodekit_split_cluster "$each"
      if [[ $attached ]]; then option= attached=; fi
    fi
  done

  # An option such as "--label=" has an empty value if the cursor is in a later argument.
  if [[ \${COMP_WORDS[COMP_CWORD - 1]} == = && $argument != *=* ]]; then option=; fi

  if [[ $option ]]; then
    if [[ $word == = ]]; then word=; fi
  elif [[ $word == --*=* ]]; then
    option=\${word%%=*} prefix=\${word%%=*}= word=\${word#*=}
  elif [[ $word == -* ]]; then
    if [[ $word != --* ]]; then _inodekit_split_cluster "$word"; fi
    if [[ ! $attached ]]; then
      _inodekit_offer_only "$options"
      return
    fi
    prefix=\${word%"$attached"} word=$attached
  fi
  case $tool:$option in
${groups.flatMap(choicesCases).join("\n")}
  esac
}

for _inodekit_name in inodekit ${installedNames.join(" ")}; do
  _inodekit_register "$_inodekit_name"
done
unset _inodekit_name
`;
}

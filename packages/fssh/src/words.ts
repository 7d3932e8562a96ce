// The words of a script: how quoting affects them, and which shell expansions they contain.

export interface Word {
  readonly text: string;
  /**
   * The word as a pattern, with its quoted characters escaped. It is present only if the word has an unquoted wildcard.
   */
  readonly pattern?: string | undefined;
  /** Whether the word starts with a quote or a backslash. */
  readonly startsQuoted?: boolean;
}

/** A run of characters that is either all quoted or all unquoted. */
export interface Piece {
  readonly text: string;
  readonly isQuoted: boolean;
}

const WILDCARD = /[*?[]/;

/**
 * The wildcard matcher reads backslashes as escapes only in the components that have a wildcard character. In the
 * others, a character that the matcher might refuse is put in a set, which gives the component a wildcard.
 */
function withoutEscapes(component: string): string {
  if (!/[{(!]/.test(component)) return component.replace(/\\(.)/g, "$1");
  return component.replace(/\\?(.)/gs, (whole, character: string) =>
    /[{(!]/.test(character) ? `[\\${character}]` : whole,
  );
}

function patternOf(pieces: readonly Piece[]): string {
  const escaped = pieces.map(({ text, isQuoted }) => text.replace(isQuoted ? /[*?[\]\\!^{(-]/g : /\{/g, "\\$&"));
  return escaped
    .join("")
    .replace(/^!/, "\\!")
    .split("/")
    .map((component) => (WILDCARD.test(component) ? component : withoutEscapes(component)))
    .join("/");
}

export function wordOf(pieces: readonly Piece[]): Word {
  const isPattern = pieces.some(({ text, isQuoted }) => !isQuoted && WILDCARD.test(text));
  return {
    text: pieces.map(({ text }) => text).join(""),
    pattern: isPattern ? patternOf(pieces) : undefined,
    startsQuoted: pieces[0]?.isQuoted,
  };
}

const KEYWORDS = new Set(
  "! { } [[ ]] case coproc do done elif else esac fi for function if in select then time until while".split(" "),
);

/** A tilde that a shell may replace with a directory. One that starts a name such as ~WRL0001.tmp stands for itself. */
const TILDE = /^~(?:[^/\0]*\/|(?:[a-z_][\w-]*|[+-]?\d*)(?::|$))/;

/** Names the syntax in a word that a shell would act on and fssh does not. `isFirst` is true of a command's name. */
export function unsupportedIn(pieces: readonly Piece[], isFirst: boolean): string | undefined {
  // Quoted text has no special meaning, so it is replaced with a NUL, which no script contains.
  const unquoted = pieces.map(({ text, isQuoted }) => (isQuoted ? "\0" : text)).join("");
  if (isFirst && KEYWORDS.has(unquoted)) return "a shell keyword";
  if (isFirst && /^[a-z_]\w*\+?=/i.test(unquoted)) return "an assignment";
  if (TILDE.test(unquoted)) return "tilde expansion";
  const [open, close] = [unquoted.indexOf("{"), unquoted.lastIndexOf("}")];
  return open >= 0 && close > open && /,|\.\./.test(unquoted.slice(open, close)) ? "brace expansion" : undefined;
}

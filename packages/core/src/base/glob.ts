import { refusal } from "./errors";

/** One element of a pattern: a star, which matches any run of characters, or a test of a single character. */
type Token = "*" | ((character: string) => boolean);

const CLASSES: Record<string, RegExp> = {
  alnum: /[a-z\d]/i,
  alpha: /[a-z]/i,
  ascii: /\p{ASCII}/u,
  blank: /[ \t]/,
  cntrl: /\p{Cc}/u,
  digit: /\d/,
  graph: /[!-~]/,
  lower: /[a-z]/,
  print: /[ -~]/,
  punct: /[!-/:-@[-`{-~]/,
  space: /[ \t-\r]/,
  upper: /[A-Z]/,
  word: /\w/,
  xdigit: /[\da-f]/i,
};

const SET_MEMBER = /\[:([a-z]{1,6}):\]|\\?(.)(?:-(?!\])\\?(.))?/suy;

/** Parses a set such as `[!a-z[:digit:]]` whose bracket is at `start`. Returns undefined if it is never closed. */
function setAt(pattern: string, start: number): { token: Token; end: number } | undefined {
  const isNegated = pattern[start + 1] === "!" || pattern[start + 1] === "^";
  const members: ((character: string) => boolean)[] = [];
  let at = start + 1 + Number(isNegated);
  for (; pattern[at] !== "]" || members.length === 0; at = SET_MEMBER.lastIndex) {
    SET_MEMBER.lastIndex = at;
    const match = SET_MEMBER.exec(pattern);
    if (!match) return undefined;
    const [, name, low = "", high = low] = match;
    const [from, to] = [low.codePointAt(0) ?? 0, high.codePointAt(0) ?? 0];
    members.push((character) =>
      name === undefined
        ? character.codePointAt(0)! >= from && character.codePointAt(0)! <= to
        : CLASSES[name]?.test(character) === true,
    );
  }
  return { token: (character) => members.some((member) => member(character)) !== isNegated, end: at + 1 };
}

/** `unquoted` is the pattern with a NUL in place of each set and each escaped character. */
function parse(pattern: string): { tokens: Token[]; unquoted: string } {
  const tokens: Token[] = [];
  let unquoted = "";
  let mayClose = true;
  for (let at = 0; at < pattern.length;) {
    const set: ReturnType<typeof setAt> = pattern[at] === "[" && mayClose ? setAt(pattern, at) : undefined;
    if (pattern[at] === "[" && !set) mayClose = false;
    const isEscaped = pattern[at] === "\\" && at + 1 < pattern.length;
    const literal = String.fromCodePoint(pattern.codePointAt(at + Number(isEscaped))!);
    if (set) tokens.push(set.token);
    else if (isEscaped || (literal !== "*" && literal !== "?")) tokens.push((character) => character === literal);
    else if (literal === "?") tokens.push(() => true);
    else if (tokens.at(-1) !== "*") tokens.push("*");
    unquoted += set || isEscaped ? "\0" : literal;
    at = set?.end ?? at + Number(isEscaped) + literal.length;
  }
  return { tokens, unquoted };
}

/**
 * Syntax that other glob matchers support and this one does not. `*(1)` and `?(1)` are not treated as groups, because
 * users need them to match a name such as "photo(1)".
 */
const UNSUPPORTED: readonly (readonly [syntax: RegExp, name: string, remedy: string, literal: string])[] = [
  [/\{[^{}]*(?:,|\.\.)[^{}]*\}/, "alternatives in braces", "give one pattern for each", "[{]"],
  [/[?*+@]\([^()]*\|[^()]*\)/, "alternatives in parentheses", "give one pattern for each", "[(]"],
  [/[+@!]\([^()]*\)/, "groups in parentheses", "use only *, ? and [...]", "[(]"],
  [/^!/, "negated patterns", "list the names that should match", "[\\!]"],
];

/** Refuses a pattern with syntax that `globMatcher` would take as ordinary characters. */
export function requireSupportedPattern(pattern: string): void {
  const { unquoted } = parse(pattern);
  const found = UNSUPPORTED.find(([syntax]) => syntax.test(unquoted));
  if (!found) return;
  const [, name, remedy, literal] = found;
  const advice = `${remedy}, or write ${literal} to match the character itself`;
  throw refusal("EINVAL", `${name}, as in "${pattern}", are not supported; ${advice}`);
}

/**
 * Matches one name as a shell does, without braces or groups. A leading dot matches only if the pattern starts with
 * one. The matcher backtracks only to the last star; a regular expression would try every star, and take exponential
 * time.
 */
export function globMatcher(pattern: string, showsHidden = /^\\?\./.test(pattern)): (name: string) => boolean {
  const { tokens } = parse(pattern);
  return (name) => {
    if (name.startsWith(".") && !showsHidden) return false;
    const characters = name.match(/./gsu) ?? [];
    let [next, star, resumeAt] = [0, -1, 0];
    for (let at = 0; at < characters.length;) {
      const token = tokens[next];
      if (token === "*") [star, resumeAt] = [next++, at];
      else if (token?.(characters[at]!)) [next, at] = [next + 1, at + 1];
      else if (star < 0) return false;
      else [next, at] = [star + 1, ++resumeAt];
    }
    return next + Number(tokens[next] === "*") === tokens.length;
  };
}

/**
 * The matcher for a filter such as `find -name`. It refuses unsupported syntax, and its wildcards match a leading dot.
 */
export function filterMatcher(pattern: string): (name: string) => boolean {
  requireSupportedPattern(pattern);
  return globMatcher(pattern, true);
}

/** As a whole component of a pattern, this matches any number of directories. Within a name it is the same as `*`. */
export const ANY_DEPTH = "**";

/**
 * The components of a pattern for paths. A final `**` gets a `*` after it, so that it matches everything below a
 * directory but not the directory itself.
 */
export function componentsOf(pattern: string): string[] {
  const components = pattern
    .split("/")
    .filter((component) => component !== "")
    .filter((component, index, all) => component !== ANY_DEPTH || all[index - 1] !== ANY_DEPTH);
  return components.at(-1) === ANY_DEPTH ? [...components, "*"] : components;
}

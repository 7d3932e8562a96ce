// The grammar of a script: a subset of the POSIX shell's. Any other shell syntax is refused, and is never taken as a
// name.
import { UsageError } from "@inodekit/cli";
import { normaliseLineEndings } from "@inodekit/core/internal";
import { type Piece, unsupportedIn, type Word, wordOf } from "./words";

export interface Statement {
  readonly line: number;
  readonly words: readonly Word[];
  /** The operator between this statement and the one before it. The first statement of a list has none. */
  readonly operator?: "&&" | "||" | undefined;
}

/** A failure, with the line of the script that it belongs to. */
export class LineError extends Error {
  constructor(
    readonly line: number,
    readonly failure: unknown,
  ) {
    super(`line ${line}`);
  }
}

/** The text ends within a command, so at the prompt another line may complete it. */
export class UnfinishedCommand extends UsageError {}

/** One token. A backslash and a newline join two lines wherever they are, even within an operator. */
const TOKEN = new RegExp(
  [
    String.raw`(?<blank>[ \t\f\v\u00a0]+)`,
    String.raw`(?<end>[;\n])`,
    String.raw`(?<operator>&(?:\\\n)*&|\|(?:\\\n)*\|)`,
    String.raw`(?<special><<|>>|[&|<>()\x60])`,
    String.raw`'(?<single>[^']*)'`,
    String.raw`"(?<double>(?:[^"\\]|\\.)*)"`,
    String.raw`\\(?<escaped>.)`,
    String.raw`(?<plain>\$|[^ \t\f\v\u00a0;\n&|<>()\x60'"\\$]+)`,
  ].join("|"),
  "sy",
);

const SPECIAL_NAMES: Record<string, string> = {
  "&": "a background command",
  "|": "a pipe",
  "<": "a redirection",
  ">": "a redirection",
  ">>": "a redirection",
  "<<": "a here-document",
  "(": "a parenthesis",
  ")": "a parenthesis",
  "`": "command substitution",
};

/** Pasted text has these in place of spaces, but to a shell they are part of a word. */
const UNUSUAL_BLANKS: Record<string, string> = {
  "\u00a0": "a no-break space (U+00A0)",
  "\f": "a form feed",
  "\v": "a vertical tab",
};

/** A dollar sign that starts an expansion. Before any other character it stands for itself, as in a shell. */
const DOLLAR = /\$(?:\\\n)*(?:\w+|[{([@*#?$!'"-])/y;

/** The sequences that have a special meaning between double quotes. */
const IN_DOUBLE_QUOTES = /\\(["\\$`\n])|(`|\$(?:\\\n)*(?:\w+|[{([@*#?$!-]))/g;

function expansionName(text: string): string {
  return /[`(]$/.test(text) ? "command substitution" : "an expansion";
}

class Parser {
  private at = 0;
  private line = 1;
  /** The complete statements of the list that is being read. */
  private list: Statement[] = [];
  private operator: Statement["operator"];
  private words: Word[] = [];
  private pieces: Piece[] = [];
  private firstLine = 1;
  /** The name of the unusual blank that directly follows the word being read. */
  private unusualBlank: string | undefined;
  private hasUnusualSpaces = false;

  constructor(private readonly text: string) {}

  *lists(): Generator<Statement[]> {
    while (this.at < this.text.length) {
      const end = this.readToken();
      if (end !== undefined) yield* this.endList(end);
    }
    yield* this.endList(undefined);
  }

  /** Reads one token, and returns it if it is a semicolon or a newline. */
  private readToken(): string | undefined {
    const { text, at } = this;
    if (this.pieces.length === 0 && text[at] === "#") {
      const newline = text.indexOf("\n", at);
      this.at = newline < 0 ? text.length : newline;
      return undefined;
    }
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(text);
    if (!match?.groups)
      throw this.unfinished(text[at] === "\\" ? "nothing follows the backslash" : `a ${text[at]} is never closed`);
    this.at = TOKEN.lastIndex;
    const { blank, end, operator, special, single, double, escaped, plain } = match.groups;
    if (end) return end;
    if (blank) this.skipBlank(blank);
    else if (operator) this.join(operator.startsWith("&") ? "&&" : "||");
    else if (special && this.startsSize(special)) this.add(special, false);
    else if (special) throw this.unsupported(SPECIAL_NAMES[special]!, special);
    else if (plain) this.addPlain(plain, at);
    else if (single !== undefined) this.add(single, true);
    else if (double !== undefined) this.add(this.unquoted(double), true);
    else if (escaped !== "\n") this.add(escaped!, true);
    this.line += match[0].split("\n").length - 1;
    return undefined;
  }

  /**
   * Unusual blanks are skipped before and after a word, but could be part of a name within one. No command's name has
   * one, so a statement that has one in place of the space after its command uses them as spaces throughout.
   */
  private skipBlank(blank: string): void {
    const hasSpace = /[ \t]/.test(blank);
    if (this.words.length === 0) this.hasUnusualSpaces = !hasSpace && this.pieces.length > 0;
    if (hasSpace || this.hasUnusualSpaces) this.endWord();
    else if (this.pieces.length > 0) this.unusualBlank = UNUSUAL_BLANKS[blank[0]!];
  }

  private addPlain(plain: string, at: number): void {
    DOLLAR.lastIndex = at;
    const [expansion] = DOLLAR.exec(this.text) ?? [];
    if (expansion) throw this.unsupported(expansionName(expansion), expansion);
    this.add(plain, false);
  }

  private unquoted(double: string): string {
    return double.replace(IN_DOUBLE_QUOTES, (_, escaped: string | undefined, expansion: string | undefined) => {
      if (expansion) throw this.unsupported(expansionName(expansion), expansion);
      return escaped === "\n" ? "" : escaped!;
    });
  }

  /**
   * The sizes <N and >N of truncate need no quotes, because a redirection in their place would leave it without a size.
   */
  private startsSize(special: string): boolean {
    if (special !== "<" && special !== ">") return false;
    const [name, ...given] = this.words.map(({ text }) => text);
    if (name?.toLowerCase() !== "truncate" || !/[\d.]/.test(this.text.charAt(this.at))) return false;
    const isAttached = this.pieces.length > 0;
    if (/^-c*s$/.test((isAttached ? wordOf(this.pieces).text : given.at(-1)) ?? "")) return true;
    const others = given.filter((text) => text !== "-c");
    return !isAttached && others.length === 1 && !others[0]!.startsWith("-");
  }

  private add(text: string, isQuoted: boolean): void {
    if (this.unusualBlank) {
      const fault = `${this.unusualBlank} follows "${wordOf(this.pieces).text}"`;
      const advice = "replace it with a space, or if it is part of a name, put the name in single quotes";
      throw new LineError(this.line, new UsageError(`${fault}; ${advice}`));
    }
    if (this.words.length + this.pieces.length === 0) this.firstLine = this.line;
    this.pieces.push({ text, isQuoted });
  }

  private endWord(): void {
    if (this.pieces.length === 0) return;
    const word = wordOf(this.pieces);
    const syntax = unsupportedIn(this.pieces, this.words.length === 0);
    if (syntax) throw this.unsupported(syntax, word.text);
    this.words.push(word);
    [this.pieces, this.unusualBlank] = [[], undefined];
  }

  /** Returns whether there was a statement to end. */
  private endStatement(): boolean {
    this.endWord();
    const { firstLine: line, words, operator } = this;
    if (words.length === 0) return false;
    this.list.push({ line, words, operator });
    [this.words, this.operator] = [[], undefined];
    return true;
  }

  private join(operator: "&&" | "||"): void {
    if (!this.endStatement()) throw new LineError(this.line, new UsageError(`no command comes before ${operator}`));
    this.operator = operator;
  }

  /** `end` is undefined at the end of the text. After && or ||, a newline does not end the list. */
  private *endList(end: string | undefined): Generator<Statement[]> {
    this.endStatement();
    if (this.operator && end !== "\n") {
      const failure = new (end ? UsageError : UnfinishedCommand)(`no command follows ${this.operator}`);
      throw new LineError(this.list.at(-1)!.line, failure);
    }
    if (end === "\n") this.line++;
    if (!this.operator && this.list.length > 0) yield this.list.splice(0);
  }

  private unfinished(message: string): LineError {
    return new LineError(this.line, new UnfinishedCommand(message));
  }

  private unsupported(syntax: string, text: string): LineError {
    const advice = "if it is part of a name, put it in single quotes";
    return new LineError(this.line, new UsageError(`"${text}" is ${syntax}, which fssh does not support; ${advice}`));
  }
}

/** Reads a script as lists of statements joined by && and ||. It reads no further than its caller does. */
export function parseScript(source: string): Generator<Statement[]> {
  return new Parser(normaliseLineEndings(source)).lists();
}

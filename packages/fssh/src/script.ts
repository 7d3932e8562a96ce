import { UsageError } from "@inodekit/cli";
import { withPlainLines } from "@inodekit/core/internal";

export interface Word {
  readonly text: string;
  /** It has a wildcard, and none that was quoted. */
  readonly isPattern: boolean;
}

export interface Statement {
  readonly line: number;
  readonly words: readonly Word[];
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

/** One token: blanks, a comment, an end of statement, a quoted string, an escape, or plain characters. */
const TOKEN =
  /(?<blank>[ \t\f\v\u00a0]+)|(?<end>[;\n])|'(?<single>[^']*)'|"(?<double>(?:[^"\\]|\\.)*)"|\\(?<escaped>.)|(?<plain>[^ \t\f\v\u00a0;\n'"\\]+)/sy;
const WILDCARD = /[*?[]/;

/** Splits a script into statements and words, with the quoting rules of a POSIX shell. */
export function parseScript(source: string): Statement[] {
  const text = `${withPlainLines(source)}\n`;
  const statements: { line: number; words: Word[] }[] = [];
  let statement: (typeof statements)[number] | undefined;
  let word: { text: string; wild: boolean; quotedWild: boolean } | undefined;
  let line = 1;

  const addToWord = (piece: string, isQuoted: boolean): void => {
    if (!statement) statements.push((statement = { line, words: [] }));
    word ??= { text: "", wild: false, quotedWild: false };
    word.text += piece;
    if (WILDCARD.test(piece)) word[isQuoted ? "quotedWild" : "wild"] = true;
  };
  const endWord = (): void => {
    if (word) statement?.words.push({ text: word.text, isPattern: word.wild && !word.quotedWild });
    word = undefined;
  };

  for (let at = 0; at < text.length; at = TOKEN.lastIndex) {
    TOKEN.lastIndex = !word && text[at] === "#" ? text.indexOf("\n", at) : at;
    const match = TOKEN.exec(text);
    if (!match?.groups) throw new LineError(line, new UsageError(`a ${text[at]} is never closed`));
    const { blank, end, single, double, escaped, plain } = match.groups;
    if (blank ?? end) endWord();
    if (end) statement = undefined;
    else if (plain) addToWord(plain, false);
    else if (single !== undefined) addToWord(single, true);
    else if (double !== undefined) addToWord(double.replace(/\\(["\\$`])|\\\n/g, "$1"), true);
    else if (escaped && escaped !== "\n") addToWord(escaped, true);
    line += match[0].split("\n").length - 1;
  }
  endWord();
  return statements;
}

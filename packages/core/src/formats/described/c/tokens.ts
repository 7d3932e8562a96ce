// c/: the part of C that descriptions are written in, with the meaning that GCC gives it on x86-64 Linux.
import { type KeyPath, Mistake, type MistakeText } from "../mistake";

export interface Token {
  /**
   * The text of a token of kind "end" is empty. A "number" is whatever starts like one, and is validated when it is
   * used.
   */
  readonly kind: "name" | "number" | "character" | "string" | "symbol" | "end";
  readonly text: string;
  /** The value in the description that contains the token, and the token's line within that value. */
  readonly path: KeyPath;
  readonly line: number;
  readonly startsLine: boolean;
  readonly followsSpace: boolean;
  /** The `#pragma pack` that is in force here. */
  readonly pack?: number | undefined;
}

const GAP = /(?:\s|\\\n|\/\/.*|\/\*[^]*?\*\/)*/y;
const PATTERNS = [
  ["name", /[a-z_]\w*/iy],
  ["number", /0x\w*(?:'\w+)*|\.?\d(?:e[+-]|[\w.]|'\w)*/iy],
  ["character", /'(?:\\.|[^'\\\n])*'/y],
  ["string", /"(?:\\.|[^"\\\n])*"/y],
  ["symbol", /\/\*|<<|>>|[<>=!]==?|&&|\|\||->|[^]/uy],
] as const;

function matchAt(pattern: RegExp, text: string, position: number): string | undefined {
  pattern.lastIndex = position;
  return pattern.exec(text)?.[0];
}

export function mistakeAt({ path, line }: Pick<Token, "path" | "line">, message: MistakeText): Mistake {
  return new Mistake(path, message, line);
}

/** Splits text into tokens, without its comments. The last token has the kind "end". */
export function tokenize(text: string, path: KeyPath): Token[] {
  const tokens: Token[] = [];
  for (let [position, line] = [0, 0]; ;) {
    const gap = matchAt(GAP, text, position)!;
    const outsideBlockComments = gap.replace(/(\/\/.*)|\/\*[^]*?\*\//g, "$1");
    if (/\/\/.*\\ *\n/.test(outsideBlockComments))
      throw mistakeAt(
        { path, line },
        "a // comment ends in a backslash, so in C it hides the next line; remove the backslash",
      );
    position += gap.length;
    line += gap.split("\n").length - 1;
    const startsLine = position === gap.length || /(?<!\\)\n/.test(gap);
    const place = { path, line, startsLine, followsSpace: gap !== "" };
    if (position === text.length) return [...tokens, { kind: "end", text: "", ...place }];
    const [kind, pattern] = PATTERNS.find(([, each]) => matchAt(each, text, position) !== undefined)!;
    const token = { kind, text: matchAt(pattern, text, position)!, ...place };
    if (token.text === "/*") throw mistakeAt(token, "a comment is never closed; add */ at its end");
    tokens.push(token);
    position += token.text.length;
  }
}

const MAX_NESTING = 200;

/** A position in a list of tokens that ends with one of the kind "end". */
export class TokenReader {
  position = 0;
  private depth = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  peek(ahead = 0): Token {
    return this.tokens[this.position + ahead] ?? this.tokens.at(-1)!;
  }

  next(): Token {
    const token = this.peek();
    if (token.kind !== "end") this.position++;
    return token;
  }

  /** Consumes the next token if it has this text. */
  accept(text: string): boolean {
    return this.peek().text === text && this.next() !== undefined;
  }

  expect(text: string): void {
    if (!this.accept(text)) throw this.unexpected(`"${text}"`);
  }

  unexpected(wanted: string): Mistake {
    const token = this.peek();
    const place = token.kind === "end" ? this.peek(-1) : token;
    return mistakeAt(place, `expected ${wanted}, but found ${token.kind === "end" ? "the end" : `"${token.text}"`}`);
  }

  /** Consumes an opening parenthesis and everything up to the matching closing parenthesis. */
  skipParentheses(): void {
    this.expect("(");
    for (let open = 1; open > 0; this.next()) {
      if (this.peek().kind === "end") throw this.unexpected('")"');
      open += Number(this.peek().text === "(") - Number(this.peek().text === ")");
    }
  }

  /** The tokens that were consumed since `start`. */
  since(start: number): Token[] {
    return this.tokens.slice(start, this.position);
  }

  /** Runs a recursive step of a parser. The limit keeps a description from exhausting the stack. */
  nested<Result>(parse: () => Result): Result {
    if (this.depth >= MAX_NESTING)
      throw mistakeAt(this.peek(), `it is nested more than ${MAX_NESTING} deep, which is the limit`);
    this.depth++;
    try {
      return parse();
    } finally {
      this.depth--;
    }
  }
}

export function textOf(tokens: readonly Token[]): string {
  return tokens.map(({ text, followsSpace }, index) => (followsSpace && index > 0 ? ` ${text}` : text)).join("");
}

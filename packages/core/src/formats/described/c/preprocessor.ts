// The directives that can be honoured without the rest of a program: #define, #pragma pack, and a header's include
// guard.
import { numberIn } from "./literals";
import { mistakeAt, textOf, type Token } from "./tokens";

const MAX_TOKENS = 100_000;
const MAX_MACRO_DEPTH = 64;
const PACKINGS = [1, 2, 4, 8, 16];

export class Preprocessor {
  /** The body is undefined for a macro with parameters, which may be defined but not used. */
  readonly macros = new Map<string, { readonly name: Token; readonly body: readonly Token[] | undefined }>();
  private output: Token[] = [];
  private pack: number | undefined;
  private readonly pushedPacks: (number | undefined)[] = [];
  private openGuards = 0;
  private steps = 0;

  /** Obeys and removes the directives, expands macros, and marks each token with its packing. */
  run(tokens: readonly Token[]): Token[] {
    const lines: Token[][] = [];
    for (const token of tokens) {
      if (token.startsLine || token.kind === "end" || lines.length === 0) lines.push([]);
      lines.at(-1)!.push(token);
    }
    this.output = [];
    lines.forEach((line, index) => {
      if (line[0]!.text === "#") this.obey(line[0]!, line.slice(1), lines[index + 1] ?? []);
      else for (const token of line) this.emit(token);
    });
    return this.output;
  }

  /**
   * Adds a token, or its expansion, to the output. `use` is the token in the source text, and `active` lists the macros
   * that are being expanded.
   */
  private emit(token: Token, use = token, active: readonly string[] = []): void {
    if (++this.steps > MAX_TOKENS || active.length > MAX_MACRO_DEPTH)
      throw mistakeAt(use, "its macros expand to too much; write the numbers themselves");
    const macro = token.kind === "name" && !active.includes(token.text) ? this.macros.get(token.text) : undefined;
    if (!macro) return void this.output.push({ ...token, path: use.path, line: use.line, pack: this.pack });
    if (!macro.body)
      throw mistakeAt(use, `the macro ${token.text} has parameters, which are not supported; write it out`);
    macro.body.forEach((each, index) =>
      this.emit(index === 0 ? { ...each, startsLine: token.startsLine } : each, use, [...active, token.text]),
    );
  }

  /** `line` holds the tokens after the "#", and `following` those of the next line. */
  private obey(hash: Token, line: readonly Token[], following: readonly Token[]): void {
    const [directive, name, ...rest] = line;
    const keyword = directive?.text;
    if (keyword === "include" || (keyword === "pragma" && name?.text === "once")) return;
    if (keyword === "pragma" && name?.text === "pack") return this.setPack(hash, rest);
    if (keyword === "define" && name?.kind === "name") {
      const body = rest[0]?.text === "(" && !rest[0].followsSpace ? undefined : rest;
      return void this.macros.set(name.text, { name, body });
    }
    const isGuard =
      keyword === "ifndef" &&
      !this.macros.has(name?.text ?? "") &&
      following.map(({ text }) => text).join(" ") === `# define ${name?.text}`;
    if (isGuard || (keyword === "endif" && this.openGuards > 0)) {
      this.openGuards += isGuard ? 1 : -1;
      return;
    }
    const way = /^(if|el|endif)/.test(keyword ?? "")
      ? "keep only the fields that apply, and use editions for variants"
      : "leave it out if it does not change the layout";
    throw mistakeAt(hash, `#${textOf(line)} is not supported; ${way}`);
  }

  private setPack(hash: Token, tokens: readonly Token[]): void {
    const form = tokens.map(({ kind, text }) => (kind === "number" ? "N" : text)).join("");
    const number = tokens.find(({ kind }) => kind === "number");
    const bytes = number && Number(numberIn(number).value);
    const isKnown =
      ["()", "(N)", "(push)", "(push,N)"].includes(form) || (form === "(pop)" && this.pushedPacks.length > 0);
    if (!isKnown || (bytes !== undefined && !PACKINGS.includes(bytes)))
      throw mistakeAt(
        hash,
        `#pragma pack${textOf(tokens)} is not supported; give 1, 2, 4, 8 or 16, or push and then pop`,
      );
    if (form.startsWith("(push")) this.pushedPacks.push(this.pack);
    if (form !== "(push)") this.pack = form === "(pop)" ? this.pushedPacks.pop() : bytes;
  }
}

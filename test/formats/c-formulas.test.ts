import test from "ava";
import { Constants } from "#core/formats/described/constants";
import { chooser, runC } from "../support/c";
import { testIf } from "../support/conditions";
import { quickFirst } from "../support/long";

const SMALL =
  "0 1 2 3 5 7 8 010 0x1f 31 32 100 0777 4096 1u 3U 2l 9LL 4ul 6llu 0b101 'a' '\\n' '\\0' '\\377' '\\x41' 'ab'".split(
    " ",
  );
const LARGE =
  "2147483647 2147483648 0x7fffffff 0x80000000 0xFFFFFFFF 4294967295 037777777777 0x100000000 0xffffffffffffffff 9223372036854775807 'MYFS' sizeof(long)".split(
    " ",
  );
const BINARY = "+ - * / % << >> & | ^ == != < <= > >= && ||".split(" ");
const UNARY = "-,+,~,!,(int),(unsigned),(char),(uint16_t),(long),(uint64_t),(bool)".split(",");

/** A random expression. Each literal is in brackets, so that the test can hide it from gcc's constant folding. */
function generate(seed: number) {
  const { below, oneIn, pick } = chooser(seed);
  const expression = (depth: number): string => {
    const kind = depth === 0 ? 0 : below(9);
    if (kind === 0) return `[${pick(oneIn(4) ? LARGE : SMALL)}]`;
    if (kind === 1) return `${pick(UNARY)} ${expression(depth - 1)}`;
    if (kind === 2) return `${expression(depth - 1)} ? ${expression(depth - 1)} : ${expression(depth - 1)}`;
    const text = `${expression(depth - 1)} ${pick(BINARY)} ${expression(depth - 1)}`;
    return oneIn(3) ? `(${text})` : text;
  };
  return expression(1 + below(3));
}

const HELPERS = `
#include <setjmp.h>
#include <signal.h>
static sigjmp_buf back;
static void trapped(int signal) { siglongjmp(back, 1); }
#define V(x) ({ volatile __typeof__(x) v = x; v; })
#define SHOW(e) __auto_type r = (e) + 0; printf(r < 0 ? "%lld\\n" : "%llu\\n", (long long)r);
static void attempt(void (*show)(void)) { if (sigsetjmp(back, 1)) puts("undefined"); else show(); }
`;

function compareWithGcc(t, firstSeed: number, count: number) {
  const expressions = Array.from({ length: count }, (_, index) => generate(firstSeed + index));
  const plain = expressions.map((text) => text.replace(/[[\]]/g, ""));
  const outcomes = plain.map((text) => {
    try {
      return new Constants({ strict_c: true }, 1024).exactValueOf(text, []);
    } catch (error) {
      t.regex((error as Error).message, /overflows|past the width|divides by zero/, text);
      return "undefined";
    }
  });
  // A value is compared with the constant that gcc folds. A refusal must be confirmed by the sanitizer, at run time.
  const functions = expressions.map((text, n) =>
    outcomes[n] === "undefined"
      ? `void f${n}(void) { SHOW(${text.replace(/\[(.*?)\]/g, "V($1)")}) }`
      : `__attribute__((no_sanitize("undefined"))) void f${n}(void) { SHOW(${plain[n]}) }`,
  );
  const lines = runC(
    t,
    HELPERS + functions.join("\n"),
    ["signal(SIGILL, trapped);", ...plain.map((_, n) => `attempt(f${n});`)],
    "-fsanitize=undefined -fsanitize-undefined-trap-on-error",
  );
  plain.forEach((text, index) => t.is(String(outcomes[index]), lines[index], text));
  const refused = outcomes.filter((outcome) => outcome === "undefined").length;
  t.true(refused > 0 && refused < plain.length / 5);
}

for (const [[firstSeed, count], long] of quickFirst([
  [1, 1000],
  [1001, 9000],
])) {
  testIf("gcc")(`${long}generated expressions have the value that gcc gives them, unless C leaves it undefined`, (t) =>
    compareWithGcc(t, firstSeed, count),
  );
}

test("text that is not a number or a formula in C is refused with the reason", (t) => {
  const cases: [string, RegExp][] = [
    ["089", /089 is not a number in C/],
    ["1_000", /1_000 has separators/],
    ["1'000", /1'000 has separators/],
    ["4k", /4k is not a number/],
    ["1uu", /1uu is not a number/],
    ["0x", /0x is not a number/],
    ["0x10000000000000000", /64 bits/],
    ["'é'", /character constant/],
    ["'abcde'", /character constant/],
    ["1.5", /whole number/],
    ["2 ** 3", /found "\*"/],
    ["1 === 1", /found "==="/],
    ["1, 2", /found ","/],
    ["--1", /cannot use --/],
    ["1 << 32", /past the width/],
    ["1 << 31", /overflows/],
    ["65536 * 65536", /overflows/],
    ["sizeof(struct inode)", /struct inode is not defined/],
    ["(char *)0", /pointer/],
    ["A", /for the character, write "'A'"/],
  ];
  for (const [text, message] of cases)
    t.throws(() => new Constants({}, 1024).exactValueOf(text, []), { message }, text);
});

import test from "ava";
import { hasProgram } from "./tools";

/** A test that is skipped unless all its conditions hold. A string is a program that it needs. */
export function testIf(...conditions: unknown[]) {
  return conditions.every((each) => (typeof each === "string" ? hasProgram(each) : each)) ? test : test.skip;
}

/** Lists a part of other tests as skipped, when those tests must leave it out because a tool is missing. */
export function showSkippedUnless(isAvailable: boolean, title: string) {
  if (!isAvailable) test.skip(title, () => {});
}

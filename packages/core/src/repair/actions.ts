// The record of what a repair did. Code that depends on a change looks at its `code`, and never at its text.
import type { Statement } from "../base/statement";
import { printable } from "../base/text";
import type { Decision } from "../base/weigh";
import { explain } from "../wording/evidence";
import { ACTIONS } from "../wording/repairs/actions";

export type ActionCode = keyof typeof ACTIONS;

/** One change to the image. */
export interface Action {
  readonly code: ActionCode;
  readonly message: Statement;
  /** The choices that led to the change. They are part of the action, so they are discarded if it is rolled back. */
  readonly decisions: readonly Decision[];
}

/** An action as a tool prints it. */
export interface ReportedAction {
  readonly code: ActionCode;
  readonly text: string;
  /** The lines that explain its decisions. */
  readonly reasons: readonly string[];
}

export function action<Code extends ActionCode>(code: Code, ...facts: Parameters<(typeof ACTIONS)[Code]>): Action {
  const describe = ACTIONS[code] as (...all: typeof facts) => Statement;
  return { code, message: describe(...facts), decisions: [] };
}

/** Adds the decisions that led to an action. Undefined means that there was nothing to decide. */
export function because(done: Action, ...decisions: (Decision | undefined)[]): Action {
  return { ...done, decisions: decisions.filter((decision) => decision !== undefined) };
}

/** Keeps the first of each group of actions that have the same code and facts. */
export function withoutRepeats(actions: readonly Action[]): Action[] {
  const byKey = new Map<string, Action>();
  for (const each of actions) if (!byKey.has(each.message.key)) byKey.set(each.message.key, each);
  return [...byKey.values()];
}

export function textOfAction({ message }: Action): string {
  return printable(message.text);
}

export function reportAction(done: Action): ReportedAction {
  return { code: done.code, text: textOfAction(done), reasons: done.decisions.flatMap(explain) };
}

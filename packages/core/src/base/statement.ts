// A finding, a cause or a repair is described by a statement. The code that detects something chooses a statement from
// a table in `wording/` and supplies the facts. The table alone decides the English, so rewording changes no behaviour.

export interface Statement {
  /** Identifies the table entry and its facts. Compare keys, and never texts. */
  readonly key: string;
  readonly text: string;
}

type Wording = Record<string, (...facts: never[]) => string>;

export type Statements<Table extends Wording> = {
  readonly [Name in keyof Table]: (...facts: Parameters<Table[Name]>) => Statement;
};

function keyOfFact(_name: string, fact: unknown): unknown {
  return typeof fact === "bigint" ? String(fact) : fact;
}

/** A damaged image can have millions of faults whose facts are all numbers, and `JSON.stringify` is slow for those. */
function keyOfFacts(facts: readonly unknown[]): string {
  return facts.every((fact) => typeof fact === "number") ? facts.join() : JSON.stringify(facts, keyOfFact);
}

/** Turns a table of functions that return text into functions that return statements. Facts must be plain data. */
export function statements<Table extends Wording>(subject: string, table: Table): Statements<Table> {
  const entries = Object.entries(table).map(([name, word]) => [
    name,
    (...facts: never[]): Statement => ({
      key: `${subject}.${name} ${keyOfFacts(facts)}`,
      text: word(...facts),
    }),
  ]);
  return Object.fromEntries(entries) as Statements<Table>;
}

/** The text of a statement, or a text that came from elsewhere, such as the message of a caught error. */
export function textOf(message: Statement | string): string {
  return typeof message === "string" ? message : message.text;
}

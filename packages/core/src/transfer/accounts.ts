import { MIB } from "../base/quantities";
import { finish } from "../base/steps";
import { type Bytes, bytesOf } from "../base/text";
import { streamFile } from "./copy";
import type { TreeEditor } from "./tree-editor";

export type Database = "passwd" | "group";

const MAX_DATABASE_BYTES = 16 * MIB;

/** Maps each name in a passwd or group file to its ID. If a name appears twice, its first line is used. */
export function parseAccounts(text: string): Map<string, number> {
  const lines = text.split("\n").map((line) => line.split(":", 3));
  return new Map(
    lines.toReversed().flatMap(([name = "", , id = ""]) => (/^\d+\s*$/.test(id) ? [[name, Number(id)]] : [])),
  );
}

/** Returns a function that looks up a name in the tree's own /etc/passwd or /etc/group. Each file is read once. */
export function accountsIn(editor: TreeEditor): (database: Database, name: Bytes) => number | undefined {
  const read = (database: Database): Map<string, number> => {
    const file = editor.find(["etc", database] as Bytes[]);
    let text = "";
    if (file?.type === "file" && (file.size ?? 0) <= MAX_DATABASE_BYTES)
      finish(streamFile(file, (bytes) => (text += bytesOf(bytes))));
    return parseAccounts(text);
  };
  const known: Partial<Record<Database, Map<string, number>>> = {};
  return (database, name) => (known[database] ??= read(database)).get(name) ?? (name === "root" ? 0 : undefined);
}

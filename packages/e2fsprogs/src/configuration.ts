// The file format that mke2fs.conf(5) and e2fsck.conf(5) share.
import { UsageError } from "@inodekit/cli";
import { readTextFile } from "@inodekit/core/internal";

/** The whole file, a stanza such as [defaults], or a subsection in braces. */
export class Section {
  readonly settings = new Map<string, string>();
  readonly sections = new Map<string, Section>();

  /** Returns the named subsection. A missing subsection is created empty. */
  section(name: string): Section {
    if (!this.sections.has(name)) this.sections.set(name, new Section());
    return this.sections.get(name)!;
  }
}

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
const BEFORE_COMMENT = new RegExp(`^(?:${QUOTED}|[^#;])*`);
const SETTING = new RegExp(String.raw`^(${QUOTED}|[^\s=]+)\s*=\s*(.*)$`);
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", b: "\b" };

function unquoted(text: string): string {
  if (!text.startsWith('"')) return text;
  return text.replace(/^"|"$/g, "").replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter);
}

export function parseConfiguration(text: string, label: string): Section {
  const file = new Section();
  const lines = text.split("\n").map((row) => BEFORE_COMMENT.exec(row)![0].trim());
  // The open sections, from the stanza inwards. Text before the first stanza is a comment.
  let open: Section[] = [];
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index]!;
    const stanza = /^\[(.+)\]\*?$/.exec(line)?.[1];
    const [, key, value = ""] = SETTING.exec(line) ?? [];
    const current = open.at(-1);
    if (stanza !== undefined) open = [file.section(unquoted(stanza))];
    else if (line === "" || !current) continue;
    else if (/^\}\*?$/.test(line)) open.length = Math.max(1, open.length - 1);
    else if (key === undefined) throw new UsageError(`${label}: line ${index + 1} is not a section or a setting`);
    else if (value === "{" || (value === "" && lines[index + 1] === "{")) {
      // Of several subsections or values with one name, e2fsprogs uses the first.
      open.push(current.sections.has(unquoted(key)) ? new Section() : current.section(unquoted(key)));
      if (value === "") index++;
    } else if (!current.settings.has(unquoted(key))) current.settings.set(unquoted(key), unquoted(value));
  }
  return file;
}

export function readConfiguration(path: string): Section {
  return parseConfiguration(readTextFile(path), path);
}

export function parseBoolean(text: string, name: string): boolean {
  if (/^(y|yes|true|t|1|on)$/i.test(text)) return true;
  if (/^(n|no|false|nil|0|off)$/i.test(text)) return false;
  throw new UsageError(`${name} takes true or false, not "${text}"`);
}

/** Returns whether a setting's value is supported. */
export type Support = (text: string, name: string) => boolean;

export const always: Support = () => true;
export const ifFalse: Support = (text, name) => !parseBoolean(text, name);

/** Refuses the first of these settings that is unknown, or that has a value which cannot be honoured. */
export function requireSupported(
  label: string,
  settings: Iterable<[string, string]>,
  supported: Readonly<Record<string, Support>>,
): void {
  for (const [name, text] of settings) {
    const isKnown = Object.hasOwn(supported, name);
    if (isKnown && supported[name]!(text, name)) continue;
    const advice = isKnown ? "remove it" : `the supported settings are: ${Object.keys(supported).join(", ")}`;
    throw new UsageError(`${label}: the setting ${name} = ${text} is not supported; ${advice}`);
  }
}

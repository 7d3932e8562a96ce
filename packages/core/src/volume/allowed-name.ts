import type { Bytes } from "../base/text";
import type { Limits } from "../seam/limits";
import { isUnsafeName } from "./rules";

/** Returns a name as close to `wanted` as possible that the format allows and that is not yet taken. */
export function allowedName(
  { alphabet, maxNameBytes }: Pick<Limits, "alphabet" | "maxNameBytes">,
  wanted: string,
  isTaken: (name: Bytes) => boolean,
): Bytes {
  const allows = (character: string): boolean =>
    !"/\0".includes(character) && (alphabet?.pattern.test(character) ?? true);
  const filler = allows("_") ? "_" : ".";
  const spelled = wanted.replace(/./gs, (character) => (allows(character) ? character : filler));
  const base = isUnsafeName(spelled) ? "unnamed" : spelled;
  for (let attempt = 0; ; attempt++) {
    const suffix = attempt === 0 ? "" : `.${attempt}`;
    const name = (base.slice(0, maxNameBytes - suffix.length) + suffix) as Bytes;
    if (!isTaken(name)) return name;
  }
}

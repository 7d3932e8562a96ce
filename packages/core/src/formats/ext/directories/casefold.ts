import { isUtf8 } from "node:buffer";
import { bufferOf } from "../../../base/text";
import type { Entry } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import { extDirectoryProblems } from "../../../wording/findings/ext-directories";
import type { ExtContext } from "../context";

const STRICT_ENCODING = 1;

/** In a directory that ignores case, names must differ by more than case. In strict mode they must also be UTF-8. */
export function checkFoldedNames({ geometry, report }: ExtContext, { number }: Inode, entries: readonly Entry[]): void {
  const seen = new Map<string, string>();
  for (const { name } of entries) {
    const bytes = bufferOf(name);
    if (!isUtf8(bytes)) {
      if (geometry.stored.encoding_flags & STRICT_ENCODING)
        report({ code: "name-invalid", message: extDirectoryProblems.notUtf8(name), inode: number });
      continue;
    }
    const folded = bytes.toString().normalize("NFD").toLowerCase();
    if ((seen.get(folded) ?? name) !== name)
      report({
        code: "entry-duplicate",
        message: extDirectoryProblems.differsByCase(name),
        inode: number,
      });
    seen.set(folded, name);
  }
}

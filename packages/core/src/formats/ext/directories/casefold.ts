import { isUtf8 } from "node:buffer";
import { bufferOf, quoted } from "../../../base/text";
import type { Entry } from "../../../seam/file-system";
import type { Inode } from "../../../seam/inode";
import type { ExtContext } from "../context";

const STRICT_ENCODING = 1;

/** In a directory that ignores case, names must differ by more than that, and may have to be UTF-8. */
export function checkFoldedNames({ geometry, report }: ExtContext, { number }: Inode, entries: readonly Entry[]): void {
  const seen = new Map<string, string>();
  for (const { name } of entries) {
    const bytes = bufferOf(name);
    if (!isUtf8(bytes)) {
      const message = `holds the name ${quoted(name)}, which is not UTF-8 as it must be`;
      if (geometry.stored.encoding_flags & STRICT_ENCODING) report({ code: "name-invalid", message, inode: number });
      continue;
    }
    const folded = bytes.toString().normalize("NFD").toLowerCase();
    if ((seen.get(folded) ?? name) !== name)
      report({
        code: "entry-duplicate",
        message: `ignores case, but holds ${quoted(name)} in two spellings`,
        inode: number,
      });
    seen.set(folded, name);
  }
}

import { withSubject, namingSubject, refusal } from "../base/errors";
import { finish, type Steps } from "../base/steps";
import { decode } from "../base/text";
import { COVERAGE, Journal, kindOfJournal } from "../device/journal";
import type { WaitOptions } from "../device/lock";
import { type HostOutput, recognisedKind } from "../device/output-gate";
import { PendingFile } from "../device/pending-file";
import { readingFile } from "../device/regular-file";
import type { Change, Store } from "../device/store";
import type { HostPath } from "../host/path";
import { type ImageSource, labelOf, storeOf } from "../volume/identify";

export const UNDO_FILE = recognisedKind("an undo file", (file) => kindOfJournal(file) === "undo file");

/**
 * Saves the changes that are about to be committed. A repair that changes nothing does not replace an earlier undo
 * file.
 */
export function* saveUndo(
  output: HostOutput,
  image: HostPath | undefined,
  store: Store,
  changes: Iterable<Change>,
): Steps {
  const isPresent = Number(output.examine()?.size ?? 0) > 0;
  const file = new PendingFile(output, 0, image);
  try {
    const journal = yield* Journal.write(file.device, store.device, changes, COVERAGE.whole);
    if (journal.isEmpty && isPresent) return;
    file.device.sync();
    file.publish();
  } finally {
    file.close();
  }
}

/** Restores an image, byte for byte, to its state before the repair that wrote an undo file. */
export function applyUndoFile(undoFile: HostPath, image: ImageSource, options: WaitOptions): void {
  readingFile(undoFile, (file) => {
    const journal = namingSubject(decode(undoFile), () => Journal.read(file));
    if (!journal) throw withSubject(decode(undoFile), refusal("EINVAL", "is not an undo file, or is damaged"));
    const store = storeOf(image, { ...options, writable: true });
    try {
      if (!journal.matches(store.device, "wholly")) {
        const cause = `has changed since the repair that wrote ${decode(undoFile)}, or is another image; nothing was undone`;
        throw withSubject(labelOf(image), refusal("ESTALE", cause));
      }
      finish(store.commit(journal.changes("before")));
    } finally {
      store.close();
    }
  });
}

import { about, concerning, refusal } from "../base/errors";
import { decode } from "../base/text";
import { openImageFile } from "../device/image-file";
import { COVERAGE, Journal } from "../device/journal";
import type { WaitOptions } from "../device/lock";
import { PendingFile } from "../device/new-image-file";
import { openRegularFile } from "../device/regular-file";
import type { Change, Store } from "../device/store";
import { statIfPresent } from "../host/files";
import type { HostPath } from "../host/path";

function withUndoFile<Result>(path: HostPath, use: (journal: Journal | undefined) => Result): Result {
  const file = openRegularFile(path, "r");
  try {
    return use(concerning(decode(path), () => Journal.read(file)));
  } finally {
    file.close();
  }
}

/** Saves changes that are about to be committed. A repair that changes nothing leaves an earlier undo file alone. */
export function saveUndo(path: HostPath, store: Store, changes: Iterable<Change>): void {
  const isPresent = Number(statIfPresent(path)?.size ?? 0) > 0;
  if (isPresent && !withUndoFile(path, Boolean)) {
    throw about(decode(path), refusal("EEXIST", "exists and is not an undo file; choose another name"));
  }
  const file = new PendingFile(path, 0);
  try {
    if (Journal.write(file.device, store.device, changes, COVERAGE.whole).isEmpty && isPresent) return;
    file.device.sync();
    file.publish();
  } finally {
    file.close();
  }
}

/** Puts an image back, byte for byte, as it was before the repair that wrote an undo file. */
export function undoRepair(undoFile: HostPath, image: HostPath, options: WaitOptions): void {
  withUndoFile(undoFile, (journal) => {
    if (!journal) throw about(decode(undoFile), refusal("EINVAL", "is not an undo file, or is damaged"));
    const store = openImageFile(image, { ...options, writable: true });
    try {
      if (!journal.matches(store.device, "wholly")) {
        const cause = `has changed since the repair that wrote ${decode(undoFile)}, or is another image; nothing was undone`;
        throw about(decode(image), refusal("ESTALE", cause));
      }
      store.commit(journal.changes("before"));
    } finally {
      store.close();
    }
  });
}

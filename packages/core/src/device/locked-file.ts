import { closeSync, fstatSync } from "node:fs";
import { withSubject, namingSubject } from "../base/errors";
import { once } from "../base/steps";
import { decode } from "../base/text";
import { identityOf, realPath, statIfPresent } from "../host/files";
import { type HostPath, IS_WINDOWS, withSuffix } from "../host/path";
import { FileDevice } from "./device";
import { journalBeside } from "./journal-file";
import { committedView, JournaledStore, type JournalLocation } from "./journaled-store";
import { ImageLock, type WaitOptions } from "./lock";
import { kernelLocks, ticketLocks } from "./lock-kinds";
import { requireNotMounted } from "./loop-mounts";
import { SIDE_FILES } from "./output-gate";
import { openRegularFile, requireRegularPath } from "./regular-file";
import { plainStore, type Store } from "./store";

export interface StoreOptions extends WaitOptions {
  readonly writable: boolean;
  /** The image is about to be replaced, so a journal that does not match it is not an error. */
  readonly replacing?: boolean;
}

/** A file and its lock, which close together. */
class LockedFile extends FileDevice {
  readonly lock: ImageLock;
  private readonly identity: string;

  constructor(file: FileDevice, real: HostPath, label: string, options: WaitOptions) {
    super(file.fd, file.size, label);
    this.identity = identityOf(fstatSync(this.fd, { bigint: true }));
    const kind = kernelLocks(this.fd) ?? ticketLocks(withSuffix(real, SIDE_FILES.lock), real);
    this.lock = new ImageLock(kind, { label, identity: this.identity }, options);
  }

  isStillAt(path: HostPath): boolean {
    const stats = statIfPresent(path);
    return stats !== undefined && identityOf(stats) === this.identity && Number(stats.size) === this.size;
  }

  /** Windows cannot replace a file that is open. Its locks are ticket files, so they stay held after this call. */
  override readonly closeBeforeRename = IS_WINDOWS ? once(() => closeSync(this.fd)) : undefined;

  override close(): void {
    this.lock.release();
    if (this.closeBeforeRename) this.closeBeforeRename();
    else super.close();
  }
}

function storeOn(file: LockedFile, location: JournalLocation, options: StoreOptions): Store {
  if (!options.writable) return plainStore(committedView(file, location, options.warn), "read");
  const store = new JournaledStore(file, location, file.lock);
  store.recover(options.replacing);
  return store;
}

/** Opens an image file under its lock, in its last committed state. */
export function openImageFile(path: HostPath, options: StoreOptions): Store {
  const label = decode(path);
  for (;;) {
    const real = namingSubject(label, () => {
      // An unnamed pipe has no real path, and would be reported as missing.
      requireRegularPath(path);
      return realPath(path);
    });
    const file = new LockedFile(openRegularFile(path, options.writable ? "r+" : "r"), real, label, options);
    try {
      if (options.writable) requireNotMounted(real);
      if (options.writable) file.lock.lockForWriting();
      else file.lock.lockForReading();
      if (file.isStillAt(path)) return storeOn(file, journalBeside(real, label), options);
    } catch (error) {
      file.close();
      throw withSubject(label, error);
    }
    // While this process waited for the lock, another one replaced or resized the file, so open it again.
    file.close();
  }
}

import { namingSubject } from "../base/errors";
import { decode, encode } from "../base/text";
import { removeIfPresent, statIfPresent, syncDirectory } from "../host/files";
import { createLike } from "../host/create-like";
import { hostDirectoryOf, hostNameOf, type HostPath, withSuffix } from "../host/path";
import { type Device, FileDevice, MemoryDevice } from "./device";
import type { JournalLocation } from "./journaled-store";
import { SIDE_FILES } from "./output-gate";
import { openRegularFile } from "./regular-file";
import { scratchDevice } from "./store";

/** The file `IMAGE-journal`. It is next to the image's real path, so that every symlink to the image finds it. */
export function journalBeside(image: HostPath, label: string): JournalLocation {
  const path = withSuffix(image, SIDE_FILES.journal);
  const directory = hostDirectoryOf(image);
  const name = hostNameOf(encode(label) as HostPath) === hostNameOf(image) ? label + SIDE_FILES.journal : decode(path);
  const open = (): Device | "not a journal" | undefined => {
    const stats = statIfPresent(path, false);
    if (!stats?.isFile()) return stats && "not a journal";
    // An empty journal may not have been given its owner yet, so opening it could fail. There is nothing to read
    // anyway.
    return stats.size === 0n ? new MemoryDevice(Buffer.alloc(0)) : openRegularFile(path, "r", name);
  };
  return {
    label: name,
    open,
    create: () =>
      namingSubject(
        `${name} (the journal, which needs a writable directory)`,
        () => new FileDevice(createLike(path, image, 0o666), 0, name),
      ),
    remove: () => namingSubject(name, () => removeIfPresent(path)),
    sync: () => namingSubject(name, () => syncDirectory(directory)),
    scratch: () => scratchDevice(directory),
  };
}

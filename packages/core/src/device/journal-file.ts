import { namingSubject } from "../base/errors";
import { decode, encode } from "../base/text";
import { removeIfPresent, statIfPresent, syncDirectory } from "../host/files";
import { createLike } from "../host/likeness";
import { hostDirectoryOf, hostNameOf, type HostPath, withSuffix } from "../host/path";
import { type Device, FileDevice, MemoryDevice } from "./device";
import type { JournalHome } from "./journaled-store";
import { SIDE_FILES } from "./output-gate";
import { openRegularFile } from "./regular-file";
import { scratchDevice } from "./store";

/** `IMAGE-journal`, beside the image's real path so that every symlink to it finds the same one. */
export function journalBeside(image: HostPath, label: string): JournalHome {
  const path = withSuffix(image, SIDE_FILES.journal);
  const directory = hostDirectoryOf(image);
  const name = hostNameOf(encode(label) as HostPath) === hostNameOf(image) ? label + SIDE_FILES.journal : decode(path);
  const open = (): Device | "stranger" | undefined => {
    const stats = statIfPresent(path, false);
    if (!stats?.isFile()) return stats && "stranger";
    // One that is empty may not have got its owner yet, and needs no reading.
    return stats.size === 0n ? new MemoryDevice(Buffer.alloc(0)) : openRegularFile(path, "r", name);
  };
  return {
    label: name,
    open,
    create: () =>
      namingSubject(
        `${name} (the journal, which needs a writable folder)`,
        () => new FileDevice(createLike(path, image, 0o666), 0, name),
      ),
    remove: () => namingSubject(name, () => removeIfPresent(path)),
    sync: () => namingSubject(name, () => syncDirectory(directory)),
    scratch: () => scratchDevice(directory),
  };
}

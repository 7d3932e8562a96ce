import fs = require("node:fs");
import { concerning } from "../base/errors";
import { decode, encode } from "../base/text";
import { removeIfPresent, statIfPresent, syncDirectory } from "../host/files";
import { forNode, hostDirectoryOf, hostNameOf, type HostPath, withSuffix } from "../host/path";
import { FileDevice } from "./device";
import type { JournalHome } from "./journaled-store";
import { openRegularFile } from "./regular-file";
import { scratchDevice } from "./store";

/** `IMAGE-journal`, beside the image's real path so that every symlink to it finds the same one. */
export function journalBeside(image: HostPath, label: string): JournalHome {
  const path = withSuffix(image, "-journal");
  const directory = hostDirectoryOf(image);
  const name = hostNameOf(encode(label) as HostPath) === hostNameOf(image) ? `${label}-journal` : decode(path);
  return {
    label: name,
    open: () => concerning(name, () => (statIfPresent(path) ? openRegularFile(path, "r", name) : undefined)),
    create: () =>
      concerning(`${name} (the journal, which needs a writable folder)`, () => {
        // It holds parts of the image, so it is no more readable than the image is.
        const { mode } = fs.statSync(forNode(image));
        return new FileDevice(fs.openSync(forNode(path), "wx+", mode & 0o666), 0, name);
      }),
    remove: () => concerning(name, () => removeIfPresent(path)),
    sync: () => concerning(name, () => syncDirectory(directory)),
    scratch: () => scratchDevice(directory),
  };
}

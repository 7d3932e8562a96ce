// The command lines of e2fsprogs' programs, translated onto the library. bin/e2fsprogs has a launcher for each name.
import { mainOf } from "@inodekit/cli";
import { E2fsck } from "./e2fsck";
import { Mke2fs } from "./mke2fs";
import { Resize2fs } from "./resize2fs";

export function main(program: string): Promise<void> {
  return mainOf(program, program.includes("mk") ? Mke2fs : program.includes("fsck") ? E2fsck : Resize2fs)();
}

// Drop-in replacements for mke2fs, e2fsck and resize2fs. Each translates its original's command line into library calls.
// bin/e2fsprogs has a launcher for each name, such as mkfs.ext4, which passes that name to `main`.
import { type CommandDefinition, type Program, programOf } from "@inodekit/cli";
import { E2fsck } from "./e2fsck";
import { Mke2fs } from "./mke2fs";
import { Resize2fs } from "./resize2fs";

function programNamed(name: string): Program {
  return programOf(name, name.includes("mk") ? Mke2fs : name.includes("fsck") ? E2fsck : Resize2fs);
}

export function main(name: string): Promise<void> {
  return programNamed(name).main();
}

export function describe(name: string): CommandDefinition {
  return programNamed(name).describe();
}

import { parseUuid } from "@inodekit/cli";
import { counted } from "@inodekit/core/internal";
import type { ShellCommand } from "./command";

function identityCommand(
  key: "label" | "uuid",
  parse: (text: string) => string,
): Omit<ShellCommand, "synopsis" | "description"> {
  return {
    names: [key],
    options: "",
    operands: [0, 1],
    writes: (words) => words.length > 0,
    run({ session: { image, console }, words: [word] }) {
      if (word) image.setIdentitySync({ [key]: parse(word.text) });
      else console.out.line(image.getIdentitySync()[key]);
    },
  };
}

export const WHOLE_IMAGE_COMMANDS: ShellCommand[] = [
  { ...identityCommand("label", (text) => text), synopsis: "[LABEL]", description: "Show or set the label" },
  { ...identityCommand("uuid", parseUuid), synopsis: "[UUID|random|time|clear]", description: "Show or set the UUID" },
  {
    names: ["trim"],
    synopsis: "",
    description: "Erase the free blocks, after all other commands have succeeded",
    operands: [0, 0],
    writes: true,
    waitsForCommit: true,
    run({ session }) {
      session.afterCommit = (image) => session.console.out.line(`trimmed ${counted(image.trimSync(), "free block")}`);
    },
  },
];

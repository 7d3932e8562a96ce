import { InodekitError } from "../base/errors";
import { listDirectories } from "./list-directories";
import { fillImage, makeFiles } from "./move-bytes";

/** Work that is all system calls, and so can run on either thread. Inputs and results are plain data. */
export const TASKS = { listDirectories, fillImage, makeFiles };

export type TaskName = keyof typeof TASKS;
export type InputOf<Name extends TaskName> = Parameters<(typeof TASKS)[Name]>[0];
export type ResultOf<Name extends TaskName> = ReturnType<(typeof TASKS)[Name]>;

export function runTask<Name extends TaskName>(name: Name, input: InputOf<Name>): ResultOf<Name> {
  return (TASKS[name] as (input: InputOf<Name>) => ResultOf<Name>)(input);
}

export interface Order {
  readonly name: TaskName;
  readonly input: InputOf<TaskName>;
}

/** An error does not keep its class between threads. */
export type Outcome =
  { readonly result: unknown } | { readonly failure: Pick<InodekitError, "kind" | "code" | "message"> };

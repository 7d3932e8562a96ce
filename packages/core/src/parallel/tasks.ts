import { codeOf, InodekitError } from "../base/errors";
import { listDirectories } from "./list-directories";
import { fillImage, makeFiles } from "./move-bytes";

/** Work that consists only of system calls, and so can run on either thread. Inputs and results are plain data. */
export const TASKS = { listDirectories, fillImage, makeFiles };

export type TaskName = keyof typeof TASKS;
export type InputOf<Name extends TaskName> = Parameters<(typeof TASKS)[Name]>[0];
export type ResultOf<Name extends TaskName> = ReturnType<(typeof TASKS)[Name]>;

export function runTask<Name extends TaskName>(name: Name, input: InputOf<Name>): ResultOf<Name> {
  return (TASKS[name] as (input: InputOf<Name>) => ResultOf<Name>)(input);
}

export interface TaskRequest {
  readonly name: TaskName;
  readonly input: InputOf<TaskName>;
}

/** An error as plain data. An error object that is sent to another thread loses its class and our fields. */
export type TaskFailure = Pick<InodekitError, "kind" | "code" | "message" | "problem" | "hasSubject">;

export type Outcome = { readonly result: unknown } | { readonly failure: TaskFailure };

export function failureFromError(error: unknown): TaskFailure {
  if (error instanceof InodekitError) {
    const { kind, code, message, problem, hasSubject } = error;
    return { kind, code, message, problem, hasSubject };
  }
  // Tasks turn each failed system call into an InodekitError. Any other error is passed on without a subject added.
  const message = error instanceof Error ? error.message : String(error);
  return failureFromError(
    Object.assign(new InodekitError("io", codeOf(error) ?? "EIO", message), { hasSubject: true }),
  );
}

export function errorFromFailure({ kind, code, message, problem, hasSubject }: TaskFailure): InodekitError {
  return Object.assign(new InodekitError(kind, code, message), { problem, hasSubject });
}

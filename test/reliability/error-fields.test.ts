import { openSync } from "node:fs";
import test from "ava";
import { damage, InodekitError, namingSubject, refusal, withSubject } from "#core/base/errors";
import { errorFromFailure, failureFromError } from "#core/parallel/tasks";

function messageFor(fields: object): string {
  return (withSubject("f", Object.assign(new Error("some other text"), { syscall: "read" }, fields)) as Error).message;
}

test("the cause of a failed system call comes from its code, and not from its message", (t) => {
  t.throws(() => namingSubject("f", () => openSync("no/such, file", "r")), { message: "f: no such file or directory" });
  t.is(messageFor({ code: "EACCES" }), "f: permission denied");
  t.is(messageFor({ code: "E999", errno: -999 }), "f: system error 999");
  t.is(messageFor({ code: "ERR_OTHER" }), "f: some other text");
});

test("an error keeps its fields when it is sent to another thread", (t) => {
  for (const sent of [withSubject("f", damage("block 7 is bad")) as InodekitError, refusal("EAGAIN", "changed")]) {
    const received = errorFromFailure(structuredClone(failureFromError(sent)));
    t.true(received instanceof InodekitError);
    for (const field of ["kind", "code", "message", "problem", "hasSubject"] as const)
      t.is(received[field], sent[field]);
    t.deepEqual(Object.keys(received), Object.keys(sent));
  }
});

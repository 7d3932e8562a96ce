import { admitReport, OutputRefusal } from "@inodekit/core/internal";
import { outputName } from "./operands";
import { UsageError } from "./usage-error";

/** A file that may be overwritten with a report, or undefined for standard output. */
export type ReportFile = ReturnType<typeof admitReport>;

/** Turns a refusal to overwrite an output file into a usage error, because the user named the wrong file. */
export function refusalAsUsageError(error: unknown): unknown {
  return error instanceof OutputRefusal ? new UsageError(error.message) : error;
}

/** Checks that a report may be written to the named file. */
export function reportFile(...[name, kind, others]: Parameters<typeof admitReport>): ReportFile {
  try {
    return admitReport(outputName(name), kind, others);
  } catch (error) {
    throw refusalAsUsageError(error);
  }
}

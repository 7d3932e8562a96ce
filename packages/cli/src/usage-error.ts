/** An error in the command line. It has a different exit status from a failure of the work itself. */
export class UsageError extends Error {}

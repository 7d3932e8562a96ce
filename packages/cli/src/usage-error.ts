/** The command line is wrong, as opposed to the work failing. */
export class UsageError extends Error {}

import { refusal } from "./errors";

export interface Time {
  readonly seconds: number;
  readonly nanoseconds: number;
}

export const EPOCH: Time = { seconds: 0, nanoseconds: 0 };

/** The last second that a Date can hold. */
export const LATEST_DATE = 8.64e12;

export function timeFromSeconds(seconds: number): Time {
  return { seconds, nanoseconds: 0 };
}

export function timeFromMilliseconds(milliseconds: number): Time {
  const seconds = Math.floor(milliseconds / 1000);
  return { seconds, nanoseconds: Math.floor((milliseconds - seconds * 1000) * 1e6) };
}

export function timeFromNanoseconds(total: bigint): Time {
  const seconds = Number(total / 1_000_000_000n);
  const nanoseconds = Number(total % 1_000_000_000n);
  return nanoseconds < 0 ? { seconds: seconds - 1, nanoseconds: nanoseconds + 1e9 } : { seconds, nanoseconds };
}

export function millisecondsOf(time: Time): number {
  return time.seconds * 1000 + time.nanoseconds / 1e6;
}

/** The time in ISO 8601 and UTC, or just its seconds if a damaged field puts it outside the range of a Date. */
export function isoTime(time: Time): string {
  const date = new Date(time.seconds * 1000);
  if (Number.isNaN(date.getTime())) return String(time.seconds);
  const fraction = time.nanoseconds === 0 ? "" : `.${String(time.nanoseconds).padStart(9, "0")}`;
  return date.toISOString().replace(".000", fraction);
}

/** The time in SOURCE_DATE_EPOCH, if that variable is set. */
export function fixedTime(): Time | undefined {
  const text = process.env["SOURCE_DATE_EPOCH"];
  if (text === undefined || text === "") return undefined;
  if (!/^\d{1,15}$/.test(text)) {
    throw refusal("EINVAL", `SOURCE_DATE_EPOCH is "${text}"; set it to whole seconds since 1970, or unset it`);
  }
  return timeFromSeconds(Number(text));
}

let lastTick = { milliseconds: 0, time: EPOCH };

/** The current time. Calls within one millisecond return the same object, so callers can compare times with `===`. */
export function wallTime(): Time {
  const milliseconds = Date.now();
  if (milliseconds !== lastTick.milliseconds) lastTick = { milliseconds, time: timeFromMilliseconds(milliseconds) };
  return lastTick.time;
}

export function sleep(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

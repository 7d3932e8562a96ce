import type { Span } from "../base/run-set";
import { canZeroRange, dataOf } from "./device";
import type { Change, Store } from "./store";

/** A range of a store's bytes, as a store of its own. Nothing outside the range can be reached through it. */
export function windowOn(whole: Store, { start, count }: Span): Store {
  const shifted = (position: number, length: number): number => {
    if (position < 0 || position + length > count) throw new RangeError("an access is outside the partition");
    return start + position;
  };
  const moved = function* (changes: Iterable<Change>): Iterable<Change> {
    for (const { position, bytes } of changes) yield { position: shifted(position, bytes.length), bytes };
  };
  return {
    writable: whole.writable,
    unpublished: false,
    isWindow: true,
    gate: whole.gate,
    wasChangedByAnotherWriter: () => whole.wasChangedByAnotherWriter?.() === true,
    mayBeRolledBack: () => whole.mayBeRolledBack?.() === true,
    device: {
      size: count,
      shared: whole.device.shared && { ...whole.device.shared, origin: whole.device.shared.origin + start },
      read: (target, position) => whole.device.read(target, shifted(position, target.length)),
      write: (source, position) => whole.device.write(source, shifted(position, source.length)),
      dataSpans: () =>
        dataOf(whole.device)
          .within(start, count)
          .map((span) => ({ ...span, start: span.start - start })),
      punch: (span) => whole.device.punch?.({ ...span, start: shifted(span.start, span.count) }) === true,
      zeroRange: (span) => whole.device.zeroRange?.({ ...span, start: shifted(span.start, span.count) }) === true,
      hasZeroRange: () => canZeroRange(whole.device),
      sync: () => whole.device.sync(),
      close: () => whole.device.close(),
    },
    commit: (changes) => whole.commit(moved(changes)),
    scratch: () => whole.scratch(),
    close: () => whole.close(),
  };
}

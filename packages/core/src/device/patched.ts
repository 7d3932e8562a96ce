import { asBuffer } from "../base/buffers";
import { type Device, type Readable, readBytes } from "./device";
import type { Change } from "./store";

const PAGE_BYTES = 512;

/** A view of `base` with `changes` applied. The changes, and any later writes, are kept in memory only. */
export function patched(base: Readable, changes: readonly Change[]): Device {
  const pages = new Map<number, Buffer>();
  const pageOf = (position: number): number => Math.floor(position / PAGE_BYTES);
  const device: Device = {
    size: base.size,
    read(target, position) {
      base.read(target, position);
      for (let page = pageOf(position); page * PAGE_BYTES < position + target.length; page++) {
        const shift = page * PAGE_BYTES - position;
        pages.get(page)?.copy(target, Math.max(shift, 0), Math.max(-shift, 0));
      }
    },
    write(source, position) {
      for (let page = pageOf(position); page * PAGE_BYTES < Math.min(base.size, position + source.length); page++) {
        const start = page * PAGE_BYTES;
        if (!pages.has(page)) pages.set(page, readBytes(base, start, Math.min(PAGE_BYTES, base.size - start)));
        asBuffer(source).copy(pages.get(page)!, Math.max(position - start, 0), Math.max(start - position, 0));
      }
    },
    sync() {},
    close() {},
  };
  for (const { position, bytes } of changes) device.write(bytes, position);
  return device;
}

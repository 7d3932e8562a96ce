import { RunSet } from "../base/run-set";
import type { Device } from "./device";

/** Records which bytes of a device are written through it. Writes that reach the shared file directly are not seen. */
export class RecordingDevice implements Device {
  readonly written = new RunSet();
  readonly shared: Device["shared"];

  constructor(private readonly device: Device) {
    this.shared = device.shared;
  }

  get size(): number {
    return this.device.size;
  }

  read(target: Uint8Array, position: number): void {
    this.device.read(target, position);
  }

  write(source: Uint8Array, position: number): void {
    this.device.write(source, position);
    this.written.add(position, source.length);
  }

  sync(): void {
    this.device.sync();
  }

  close(): void {
    this.device.close();
  }
}

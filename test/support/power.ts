import { committedView, JournaledStore } from "#core/device/journaled-store";

/** A small seeded generator of whole numbers below a limit. */
export function randomFrom(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return (limit: number) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
}

type Random = ReturnType<typeof randomFrom>;

function written(bytes: Buffer, source: Uint8Array, position: number) {
  const result = position + source.length > bytes.length ? Buffer.concat([bytes], position + source.length) : bytes;
  result.set(source, position);
  return result;
}

function resized(bytes: Buffer, size: number) {
  return Buffer.concat([bytes, Buffer.alloc(Math.max(0, size - bytes.length))], size);
}

/** A simulated file whose writes and changes of length are durable only after a sync. */
export class VolatileFile {
  private durable: Buffer;
  private unsynced: { source: Buffer; position: number }[] = [];
  /** Each length that `resize` has set since the last sync. */
  private unsyncedSizes: number[] = [];

  constructor(
    public bytes: Buffer,
    private readonly step: (tear?: () => void) => void = () => {},
  ) {
    this.durable = Buffer.from(bytes);
  }

  get size() {
    return this.bytes.length;
  }

  read(target: Uint8Array, position: number) {
    target.set(this.bytes.subarray(position, position + target.length));
  }

  write(source: Uint8Array, position: number) {
    const put = (part: Uint8Array) => {
      this.unsynced.push({ source: Buffer.from(part), position });
      this.bytes = written(this.bytes, part, position);
    };
    this.step(() => put(source.subarray(0, source.length >> 1)));
    put(source);
  }

  resize(size: number) {
    this.step();
    this.unsyncedSizes.push(size);
    this.bytes = resized(this.bytes, size);
  }

  sync() {
    this.step();
    this.unsyncedSizes = [];
    this.durable = Buffer.from(this.bytes);
    this.unsynced = [];
  }

  close() {}

  /**
   * Returns what a power cut might leave. Each unsynced write is lost, complete or torn, and the writes are applied in
   * any order. Each new length is lost or kept.
   */
  afterPowerCut(random: Random) {
    let bytes: Buffer = Buffer.from(this.durable);
    const shuffled = this.unsynced
      .map((write) => ({ ...write, rank: random(1000) }))
      .toSorted((a, b) => a.rank - b.rank);
    for (const { source, position } of shuffled) {
      const fate = random(4);
      if (fate === 0) continue;
      for (let at = 0; at < source.length;) {
        const end = fate === 1 ? source.length : at + 1 + random(fate === 2 ? 300 : source.length);
        if (fate === 1 || random(2)) bytes = written(bytes, source.subarray(at, end), position + at);
        at = end;
      }
    }
    // If the new length is lost, a write past the old end may still have extended the file.
    const size = this.unsyncedSizes.length > 0 ? this.unsyncedSizes[random(this.unsyncedSizes.length + 1)] : undefined;
    return size === undefined ? bytes : resized(bytes, size);
  }
}

/**
 * An image and the directory that holds its journal. `onStep` runs before each write, change of length, sync, creation
 * and removal.
 */
export class Machine {
  readonly image: VolatileFile;
  readonly label = "the journal";
  journal: VolatileFile | undefined;
  onStep: (tear?: () => void) => void = () => {};
  /** Every file, or absence of one, that the journal's name has referred to since the directory was last synced. */
  private possibleJournals: (VolatileFile | undefined)[];

  constructor(image: Buffer, journal?: Buffer) {
    this.image = new VolatileFile(Buffer.from(image), (tear) => this.onStep(tear));
    this.journal = journal && new VolatileFile(journal);
    this.possibleJournals = [this.journal];
  }

  open() {
    return this.journal;
  }

  create() {
    this.onStep();
    this.possibleJournals.push((this.journal = new VolatileFile(Buffer.alloc(0), (tear) => this.onStep(tear))));
    return this.journal;
  }

  remove() {
    this.onStep();
    this.possibleJournals.push((this.journal = undefined));
  }

  sync() {
    this.onStep();
    this.possibleJournals = [this.journal];
  }

  scratch() {
    return new VolatileFile(Buffer.alloc(0));
  }

  /** Opens the image as a writer does, which first recovers the journal. */
  store() {
    const store = new JournaledStore(this.image, this);
    store.recover();
    return store;
  }

  /** The bytes that a reader sees. */
  view() {
    const view = committedView(this.image, this);
    const bytes = Buffer.alloc(view.size);
    view.read(bytes, 0);
    return bytes;
  }

  afterPowerCut(random: Random) {
    const journal = this.possibleJournals[random(this.possibleJournals.length)];
    return new Machine(this.image.afterPowerCut(random), journal?.afterPowerCut(random));
  }
}

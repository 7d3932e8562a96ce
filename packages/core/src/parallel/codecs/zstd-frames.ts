// Finds the frames in zstd data (RFC 8878) without decoding them.
import { asBuffer } from "../../base/buffers";
import { KIB } from "../../base/quantities";
import { CUT_OFF, DecodingError } from "./failure";

const MAGIC = 0xfd2fb528;
/** The low four bits may have any value. */
const SKIPPABLE_MAGIC = 0x184d2a50;
const SINGLE_SEGMENT_FLAG = 0x20;
const RESERVED_FLAG = 0x08;
const CHECKSUM_FLAG = 0x04;
const RUN_BLOCK = 1;
const MAX_BLOCK_BYTES = 128 * KIB;

export interface Frame {
  /** How far back in its output the frame may copy from. */
  readonly windowBytes: number;
  readonly needsDictionary: boolean;
  /** Returns the frame's header, changed if necessary to state a window of at most 2 ** `windowLog` bytes. */
  header(windowLog: number): Buffer;
  /** The rest of the frame, a block at a time. It must be read to its end before the next frame is requested. */
  readonly blocks: Iterable<Buffer>;
}

/** Reads exact numbers of bytes from pieces, each of which is valid only until the next. */
class PieceReader {
  private readonly pieces: Iterator<Uint8Array>;
  private piece: Buffer = Buffer.alloc(0);

  constructor(input: Iterable<Uint8Array>) {
    this.pieces = input[Symbol.iterator]();
  }

  /** Skips zeros, and returns whether anything follows them. */
  skipPadding(): boolean {
    while (this.hasMore()) {
      const at = this.piece.findIndex((byte) => byte !== 0);
      this.piece = this.piece.subarray(at < 0 ? this.piece.length : at);
      if (at >= 0) return true;
    }
    return false;
  }

  take(length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    for (let at = 0; at < length;) at += this.takeUpTo(length - at).copy(bytes, at);
    return bytes;
  }

  skip(length: number): void {
    for (let left = length; left > 0;) left -= this.takeUpTo(left).length;
  }

  private takeUpTo(length: number): Buffer {
    if (!this.hasMore()) throw new DecodingError("data", CUT_OFF);
    const part = this.piece.subarray(0, length);
    this.piece = this.piece.subarray(part.length);
    return part;
  }

  private hasMore(): boolean {
    while (this.piece.length === 0) {
      const next = this.pieces.next();
      if (next.done) return false;
      this.piece = asBuffer(next.value);
    }
    return true;
  }
}

function* blocksIn(reader: PieceReader, hasChecksum: boolean): Iterable<Buffer> {
  for (let isLast = false; !isLast;) {
    const header = reader.take(3);
    const fields = header.readUIntLE(0, 3);
    const [type, size] = [(fields >> 1) & 3, fields >> 3];
    if (size > MAX_BLOCK_BYTES) throw new DecodingError("data", "a block is invalid");
    isLast = (fields & 1) === 1;
    yield Buffer.concat([header, reader.take((type === RUN_BLOCK ? 1 : size) + (isLast && hasChecksum ? 4 : 0))]);
  }
}

function readFrame(reader: PieceReader, magic: Buffer): Frame {
  const flags = reader.take(1)[0]!;
  if (flags & RESERVED_FLAG) throw new DecodingError("data", "a frame's header is invalid");
  // A frame of a single segment states no window, as its window is its whole content.
  const window = flags & SINGLE_SEGMENT_FLAG ? undefined : reader.take(1)[0]!;
  const dictionary = reader.take([0, 1, 2, 4][flags & 3]!);
  const size = reader.take([window === undefined ? 1 : 0, 2, 4, 8][flags >> 6]!);
  const contentBytes = size.reduceRight((total, byte) => total * 256 + byte, 0) + (size.length === 2 ? 256 : 0);
  const windowBytes = window === undefined ? contentBytes : 2 ** (10 + (window >> 3)) * (1 + (window & 7) / 8);
  return {
    windowBytes,
    needsDictionary: dictionary.some((byte) => byte !== 0),
    header(windowLog) {
      const unchanged = window === undefined ? [flags] : [flags, window];
      const fields = windowBytes > 2 ** windowLog ? [flags & ~SINGLE_SEGMENT_FLAG, (windowLog - 10) << 3] : unchanged;
      return Buffer.concat([magic, Buffer.from(fields), dictionary, size]);
    },
    blocks: blocksIn(reader, (flags & CHECKSUM_FLAG) !== 0),
  };
}

/** Leaves out skippable frames, and the zeros with which tar programs pad their output. */
export function* framesIn(input: Iterable<Uint8Array>): Iterable<Frame> {
  const reader = new PieceReader(input);
  while (reader.skipPadding()) {
    const magic = reader.take(4);
    if (magic.readUInt32LE() === MAGIC) yield readFrame(reader, magic);
    else if ((magic.readUInt32LE() & ~0xf) === SKIPPABLE_MAGIC) reader.skip(reader.take(4).readUInt32LE());
    else throw new DecodingError("data", "something other than a frame follows a frame");
  }
}

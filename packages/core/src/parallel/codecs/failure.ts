// codecs/: the decoders for gzip, xz and zstd, and how they report a failure.

/**
 * The cause of a failure. "data" means that the input is damaged or cut off. "feature" means that the input may be
 * valid, but uses something that the decoder lacks. "decoder" means that the decoder itself could not run.
 */
export type Fault = "data" | "feature" | "decoder";

export interface DecodingFailure {
  readonly fault: Fault;
  readonly detail: string;
}

export class DecodingError extends Error {
  constructor(
    readonly fault: Fault,
    detail: string,
  ) {
    super(detail);
  }
}

export const CUT_OFF = "it ends too soon";
export const OUT_OF_MEMORY = "there is not enough memory";

/** The data is blamed only where a decoder has said so. Any other exception is the decoder's own problem. */
export function failureOf(error: unknown): DecodingFailure {
  const detail = error instanceof Error ? error.message : String(error);
  return { fault: error instanceof DecodingError ? error.fault : "decoder", detail: detail.split("\n")[0]! };
}

export function requireWebAssembly(): void {
  if (!("WebAssembly" in globalThis)) throw new DecodingError("decoder", "WebAssembly is turned off in this Node");
}

// codecs/: the decoders for gzip, xz and zstd, and how they report a failure.

/**
 * Whose fault a failure is. The "data" is damaged or cut off; or it is valid as far as we know, but uses a "feature"
 * that the decoder lacks; or the "decoder" itself could not run.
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

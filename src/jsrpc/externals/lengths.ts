import { toBytes } from "./chunks.js";

/** The lengths of FixedLengthStreams and of received streams. Each forgets it at its first read. */
export const knownLengths = new WeakMap<object, { readonly unreadLength: number | undefined }>();

export function wrongLength(expected: number, actual: number): TypeError {
  const fault = actual > expected ? "was given more" : `ended after ${actual}`;
  return new TypeError(`A stream that was declared to hold ${expected} bytes ${fault}.`);
}

/**
 * Passes through exactly `length` bytes, and fails if it gets more or fewer. Its `readable` tells an RPC peer the
 * length in advance, which a Worker needs for `Content-Length` and for R2.
 */
export class FixedLengthStream extends TransformStream<ArrayBufferView | ArrayBuffer | string, Uint8Array> {
  constructor(length: number | bigint) {
    const expected = Number(length);
    if (!Number.isSafeInteger(expected) || expected < 0) {
      throw new TypeError(`FixedLengthStream needs a whole number of bytes, not ${length}.`);
    }
    let seen = 0;
    super({
      transform(chunk, controller) {
        const bytes = toBytes(chunk);
        seen += bytes.length;
        if (seen > expected) throw wrongLength(expected, seen);
        controller.enqueue(bytes);
      },
      flush() {
        if (seen < expected) throw wrongLength(expected, seen);
      },
    });
    knownLengths.set(this.readable, {
      // Nothing is transformed before a read asks for it.
      get unreadLength() {
        return seen === 0 ? expected : undefined;
      },
    });
  }
}

import { globalNamed, isWorkerd } from "../../platform/globals.js";
import { TransformStream } from "../../platform/web-streams.js";
import { toBytes } from "./chunks.js";

/** The lengths of FixedLengthStreams and of received streams. Each forgets it at its first read. */
export const knownLengths = new WeakMap<object, { readonly unreadLength: number | undefined }>();

/** Gives the stream to use in place of `stream`. workerd knows a length only from a FixedLengthStream of its own. */
export function withLength(
  stream: ReadableStream<Uint8Array>,
  length: number,
  source: { readonly unreadLength: number | undefined },
): ReadableStream<Uint8Array> {
  const Native = globalNamed<new (length: number) => TransformStream>("FixedLengthStream");
  const isNative = isWorkerd && Native !== undefined;
  const known = isNative ? stream.pipeThrough(new Native(length)) : stream;
  knownLengths.set(known, isNative ? whileUndisturbed(known, length) : source);
  return known;
}

function whileUndisturbed(stream: ReadableStream, length: number): { readonly unreadLength: number | undefined } {
  return {
    get unreadLength() {
      try {
        // Only this tells whether a native stream has been read from.
        return new Response(stream) && length;
      } catch {
        return undefined;
      }
    },
  };
}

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

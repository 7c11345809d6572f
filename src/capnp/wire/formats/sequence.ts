import type { WireLimits } from "../../../options/wire-limits.js";
import { FrameParser, readRoot } from "../frames.js";
import type { Codec } from "../layout.js";
import type { Reader } from "../reader.js";
import {
  type Bytes,
  type DecodeOptions,
  type Format,
  isBytes,
  isFramed,
  readOptions,
  toBytes,
  withAdvice,
} from "./formats.js";
import { measurePacked, unpack } from "./packed.js";

/** How much is unpacked at a time. Two packed bytes can stand for two thousand. */
const UNPACKED_CHUNK = 64 << 10;
const NO_BYTES = new Uint8Array(0);

/** Cuts chunks of framed or packed bytes into messages, and reads each with `read`. */
export class Sequence<Value> {
  readonly #parser: FrameParser;
  /** Packed bytes that begin a run whose end has not come. */
  #pending: Uint8Array = NO_BYTES;
  /** The first chunk, until a message has been read: only then can the format be in doubt. */
  #first: Uint8Array | undefined;
  #count = 0;

  constructor(
    private readonly codec: Codec<unknown, never>,
    private readonly format: Format,
    limits: WireLimits,
    private readonly read: (message: Reader) => Value,
  ) {
    if (!isFramed(format)) {
      throw new TypeError(`A ${format} message does not say where it ends, so it cannot be one of many. Use decode().`);
    }
    this.#parser = new FrameParser(limits);
  }

  /** The messages that `chunk` completes. They must all be taken before the next is pushed. */
  *push(chunk: Uint8Array): Generator<Value, void, undefined> {
    if (this.#count === 0 && chunk.length > 0) this.#first ??= chunk;
    for (const words of this.format === "packed" ? this.#unpack(chunk) : [chunk]) {
      this.#parser.push(words);
      for (let next = this.#next(); next; next = this.#next()) yield next.value;
    }
  }

  /** Throws if the bytes have stopped inside a message. */
  end(): void {
    if (this.#pending.length === 0 && !this.#parser.isInsideFrame) return;
    throw this.#explain(new Error(`The data was cut short, inside message ${this.#count + 1}.`));
  }

  #next(): { value: Value } | undefined {
    try {
      const message = this.#parser.next();
      if (!message) return undefined;
      const value = this.read(message);
      this.#count++;
      this.#first = undefined;
      return { value };
    } catch (thrown) {
      throw this.#explain(thrown);
    }
  }

  #explain(thrown: unknown): unknown {
    return this.#first ? withAdvice(thrown, this.#first, this.format, this.codec) : thrown;
  }

  *#unpack(chunk: Uint8Array): Generator<Uint8Array> {
    let packed = chunk;
    if (this.#pending.length > 0) {
      packed = new Uint8Array(this.#pending.length + chunk.length);
      packed.set(this.#pending);
      packed.set(chunk, this.#pending.length);
    }
    for (;;) {
      const stretch = measurePacked(packed, UNPACKED_CHUNK);
      if (stretch.packedBytes === 0) break;
      yield unpack(packed, stretch);
      packed = packed.subarray(stretch.packedBytes);
    }
    this.#pending = packed.slice();
  }
}

/** A web stream, a Node stream, or anything else that gives bytes in turn. */
export type ByteSource = AsyncIterable<Bytes> | Iterable<Bytes> | ReadableStream<Uint8Array>;

/**
 * Reads "binary" or "packed" messages that follow one another, each when it is asked for. The limits are for each.
 * Leaving the loop early, or an error, cancels a stream.
 */
export function decodeAll<Value>(
  codec: Codec<Value, never>,
  bytes: Bytes,
  options?: DecodeOptions,
): Generator<Value, void, undefined>;
export function decodeAll<Value>(
  codec: Codec<Value, never>,
  source: ByteSource,
  options?: DecodeOptions,
): AsyncGenerator<Value, void, undefined>;
export function decodeAll<Value>(codec: Codec<Value, never>, source: Bytes | ByteSource, options?: DecodeOptions) {
  const [format, limits] = readOptions(options);
  const sequence = new Sequence(codec, format, limits, (message) => readRoot(message, codec));
  if (isBytes(source)) return fromBytes(sequence, toBytes(source));
  if (typeof source === "object" && source !== null) {
    if ("getReader" in source) return fromChunks(sequence, chunksOf(source));
    if (Symbol.asyncIterator in source || Symbol.iterator in source) return fromChunks(sequence, source);
  }
  throw new TypeError("decodeAll() takes bytes, a web stream or a Node stream.");
}

function* fromBytes<Value>(sequence: Sequence<Value>, bytes: Uint8Array): Generator<Value, void, undefined> {
  yield* sequence.push(bytes);
  sequence.end();
}

export async function* fromChunks<Value>(
  sequence: Sequence<Value>,
  chunks: AsyncIterable<Bytes> | Iterable<Bytes>,
): AsyncGenerator<Value, void, undefined> {
  // Messages keep views of their chunks, and a source may fill the same buffer again.
  for await (const chunk of chunks) for (const value of sequence.push(toBytes(chunk).slice())) yield value;
  sequence.end();
}

/** Safari's streams are not iterable. */
async function* chunksOf(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    // A stream that has failed rejects again, with the error that is already on its way.
    await reader.cancel().catch(() => {});
    reader.releaseLock();
  }
}

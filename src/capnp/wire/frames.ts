import { DEFAULT_WIRE_LIMITS, overLimit, type WireLimits } from "../../options/wire-limits.js";
import { Builder } from "./builder.js";
import { type Codec, malformed, roundUpToWord, WORD } from "./layout.js";
import { copyBytes, copyView, Reader } from "./reader.js";

const NO_BYTES = new Uint8Array(0);
const NO_VIEW = new DataView(NO_BYTES.buffer);
/** Enough for a full write of a stream. */
const MIN_RESERVE = 65 << 10;
/** Those four letters, where a frame has its count of segments. */
const HTTP = 0x50545448;

/** The buffers that hold one frame and nothing else. */
const assembled = /* @__PURE__ */ new WeakSet<ArrayBufferLike>();

/** For the last user of a frame: gives `part` of it in a buffer that nothing else uses. That may be the frame's. */
export function takeFromFrame(part: Uint8Array): Uint8Array<ArrayBuffer> {
  const isMostOfIt = part.length > 8 * (part.buffer.byteLength - part.length);
  // Unlike `slice`, the constructor does not zero the buffer first.
  return isMostOfIt && assembled.delete(part.buffer) ? (part as Uint8Array<ArrayBuffer>) : new Uint8Array(part);
}

/** Cuts a byte stream, however it is chunked, into frames. A frame that lies within one chunk is not copied. */
export class FrameParser {
  #chunk: Uint8Array = NO_BYTES;
  #view: DataView = NO_VIEW;
  #offset = 0;
  /** The start of a frame that spans chunks, in a buffer that grows as the rest comes. */
  #partial: Uint8Array = NO_BYTES;
  /** How long that frame is known to be. */
  #needed = 0;
  #filled = 0;
  readonly #limits: WireLimits;

  constructor(limits: WireLimits) {
    this.#limits = limits;
  }

  /** Takes the next chunk, once `next` has used up the last. Frames keep views of it, so it must not be reused. */
  push(chunk: Uint8Array): void {
    const { buffer, byteOffset, byteLength } = chunk;
    this.#chunk = new Uint8Array(buffer, byteOffset, byteLength);
    this.#view = new DataView(buffer, byteOffset, byteLength);
    this.#offset = 0;
  }

  /** The next whole frame, or undefined when more bytes are needed. */
  next(): Reader | undefined {
    if (this.#filled === 0 && this.#offset < this.#chunk.length) {
      const start = this.#offset;
      const available = this.#chunk.length - start;
      const needed = measure(this.#view, start, available, this.#limits);
      if (needed <= available) {
        this.#offset += needed;
        return open(this.#chunk, this.#view, start, this.#limits);
      }
      this.#needed = needed;
    }
    return this.#assemble();
  }

  get isInsideFrame(): boolean {
    return this.#filled > 0;
  }

  get heldBytes(): number {
    return this.#partial.length + this.#chunk.length;
  }

  /** Throws if the stream has stopped inside a frame. */
  end(): void {
    if (this.isInsideFrame) throw new Error(`The data was cut short, ${this.#filled} bytes into a message.`);
  }

  /** A header costs its sender nothing, so it reserves no more than a few times what has come. */
  #roomFor(bytes: number): Uint8Array {
    const partial = this.#partial;
    if (bytes <= partial.length) return partial;
    this.#partial = new Uint8Array(Math.min(this.#needed, Math.max(4 * bytes, MIN_RESERVE)));
    this.#partial.set(partial);
    return this.#partial;
  }

  #assemble(): Reader | undefined {
    while (this.#offset < this.#chunk.length) {
      const piece = this.#chunk.subarray(this.#offset, this.#offset + this.#needed - this.#filled);
      const partial = this.#roomFor(this.#filled + piece.length);
      partial.set(piece, this.#filled);
      this.#offset += piece.length;
      this.#filled += piece.length;
      if (this.#filled < this.#needed) break;

      const view = new DataView(partial.buffer);
      this.#needed = measure(view, 0, partial.length, this.#limits);
      if (this.#needed === partial.length) {
        this.#partial = NO_BYTES;
        this.#filled = 0;
        assembled.add(partial.buffer);
        return open(partial, view, 0, this.#limits);
      }
    }
    // An idle connection should not keep its last chunk alive.
    this.#chunk = NO_BYTES;
    this.#view = NO_VIEW;
    return undefined;
  }
}

/** The length of the frame at `start`; or, while its header is incomplete, how much of that is needed next. */
function measure(view: DataView, start: number, available: number, limits: WireLimits): number {
  if (available < WORD) return WORD;
  const { maxSegments, maxFrameBytes } = limits;
  const segments = view.getUint32(start, true) + 1;
  if (segments > maxSegments) {
    if (segments - 1 === HTTP) throw new Error("The bytes are an HTTP response, not Cap'n Proto. Check the address.");
    throw new RangeError(overLimit(`A frame of ${segments} segments`, "maxSegments", maxSegments));
  }
  let length = headerBytes(segments);
  if (available < length) return length;
  for (let i = 1; i <= segments; i++) length += view.getUint32(start + 4 * i, true) * WORD;
  if (length > maxFrameBytes) {
    throw new RangeError(overLimit(`A frame of ${length} bytes`, "maxFrameBytes", maxFrameBytes));
  }
  return length;
}

function open(bytes: Uint8Array, view: DataView, start: number, limits: WireLimits): Reader {
  const segments = view.getUint32(start, true) + 1;
  const first = start + headerBytes(segments);
  const bounds = [first, first + view.getUint32(start + 4, true) * WORD];
  if (bounds[1] === first) throw malformed("it has no root pointer");
  for (let i = 2; i <= segments; i++) bounds.push(bounds[i - 1] + view.getUint32(start + 4 * i, true) * WORD);
  return new Reader(bytes, view, bounds, limits);
}

/** The length of a table of this many segments. */
export function headerBytes(segments: number): number {
  return roundUpToWord(4 + 4 * segments);
}

export function readRoot<Value>(frame: Reader, codec: Codec<Value, never>): Value {
  return frame.seek(frame.start, undefined).pointer(0, codec);
}

/** The frame that `bytes` start with. */
export function firstFrame(bytes: Uint8Array, limits: WireLimits): Reader {
  const { buffer, byteOffset, length } = bytes;
  const view = new DataView(buffer, byteOffset, length);
  if (measure(view, 0, length, limits) > length) throw new Error(`The message was cut short after ${length} bytes.`);
  return open(bytes, view, 0, limits);
}

/** The one frame that `bytes` must hold. */
export function openFrame(bytes: Uint8Array, limits: WireLimits): Reader {
  const frame = firstFrame(bytes, limits);
  const extra = bytes.length - frame.start - frame.byteLength;
  if (extra > 0) throw new Error(`${extra} bytes follow the message. To read several messages, use decodeAll().`);
  return frame;
}

/** One for the process, because a fresh buffer to build in costs more than a small message does. */
const sharedBuilder = /* @__PURE__ */ new Builder(256 << 10);

const REWIND_BYTES = 4096;

/** Encodes `value` as one frame, in a buffer of its own. */
export function encode<Init>(codec: Codec<unknown, Init>, value: NoInfer<Init>): Uint8Array<ArrayBuffer> {
  const builder = sharedBuilder.busy ? new Builder(0) : sharedBuilder;
  builder.frame(codec, value);
  const frame = copyOut(builder);
  builder.trim();
  // Every frame has been copied, so their room can be used again. Zeroing costs a call into the runtime, so it waits.
  const used = builder.start + builder.length;
  if (used >= REWIND_BYTES) {
    builder.bytes.fill(0, 0, used);
    builder.start = builder.length = 0;
  }
  return frame;
}

/** V8 keeps a typed array of up to this size on its heap. Past it, `slice` takes a slower way than a constructor does. */
const ON_HEAP_BYTES = 64;

function copyOut({ bytes, start, length }: Builder): Uint8Array<ArrayBuffer> {
  if (length <= ON_HEAP_BYTES) return bytes.slice(start, start + length);
  const frame = new Uint8Array(length);
  frame.set(bytes.subarray(start, start + length));
  return frame;
}

/** One for the process, as making a reader takes a small message as long as reading it does. Undefined while in use. */
let idleReader: Reader | undefined = /* @__PURE__ */ readerOfCopies();

function readerOfCopies(): Reader {
  return new Reader(copyBytes, copyView, [WORD, WORD], DEFAULT_WIRE_LIMITS);
}

/** Decodes one frame. Data and AnyPointer fields stay views of `bytes`. */
export function decode<Value>(codec: Codec<Value, never>, bytes: Uint8Array, limits = DEFAULT_WIRE_LIMITS): Value {
  const reader = idleReader;
  if (reader?.limits !== limits || !copyIfPlain(bytes)) return readRoot(openFrame(bytes, limits), codec);
  idleReader = undefined;
  reader.bytes = bytes;
  (reader.bounds as number[])[1] = bytes.length;
  reader.traversed = reader.listed = reader.decoded = 0;
  try {
    return readRoot(reader, codec);
  } finally {
    // An AnyPointer keeps the reader that it came from, which then has a view of its own.
    idleReader = reader.view === copyView ? reader : readerOfCopies();
    idleReader.bytes = copyBytes;
  }
}

/** Copies `bytes` for the idle reader, if they are a small frame of one segment. */
function copyIfPlain(bytes: Uint8Array): boolean {
  const { length } = bytes;
  if (length <= WORD || length > copyBytes.length) return false;
  copyBytes.set(bytes);
  return copyView.getInt32(0, true) === 0 && (copyView.getUint32(4, true) + 1) * WORD === length;
}

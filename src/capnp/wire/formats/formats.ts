import {
  DEFAULT_WIRE_LIMITS,
  NO_LIMITS,
  overLimit,
  resolveLimits,
  type WireLimits,
} from "../../../options/wire-limits.js";
import { firstFrame, headerBytes, openFrame } from "../frames.js";
import { COMPOSITE, FAR, malformed, STRUCT, WORD } from "../layout.js";
import { Reader } from "../reader.js";
import type { AnyCodec } from "../shape.js";
import { canonicalize } from "./canonical.js";
import { measurePacked, pack, unpack } from "./packed.js";

/**
 * How a message lies in bytes, by the names of `capnp convert`. "binary" has a table of segments and "flat" has none;
 * "packed" and "flat-packed" are those with their zeros squeezed out; "canonical" is flat, and equal for equal values.
 */
export type Format = "binary" | "packed" | "flat" | "flat-packed" | "canonical";

export const FORMATS: readonly Format[] = ["binary", "packed", "flat", "flat-packed", "canonical"];

/** Options of `decode`, `decodeAll` and `view`: the format, and limits on each message. */
export interface DecodeOptions extends Partial<WireLimits> {
  /** By default "binary". */
  readonly format?: Format | undefined;
}

export type Bytes = Uint8Array | ArrayBufferLike | ArrayBufferView;

/** Whether a message in this format has a table of segments, and so says where it ends. */
export function isFramed(format: string): format is "binary" | "packed" {
  return format === "binary" || format === "packed";
}

export function checkFormat(format: Format = "binary"): Format {
  if (FORMATS.includes(format)) return format;
  throw new TypeError(`Unknown format "${String(format)}". The formats are: ${FORMATS.join(", ")}.`);
}

export function checkOptions(options: unknown): void {
  if (typeof options === "object" && options !== null) return;
  throw new TypeError('The last argument must be an object, such as { format: "packed" }.');
}

export function readOptions(options: DecodeOptions = {}, defaults = DEFAULT_WIRE_LIMITS): [Format, WireLimits] {
  checkOptions(options);
  const { format, ...limits } = options;
  return [checkFormat(format), resolveLimits(defaults, limits)];
}

export function isBytes(given: unknown): given is Bytes {
  // `instanceof` would miss a buffer from another realm.
  return ArrayBuffer.isView(given) || /ArrayBuffer\]$/.test(Object.prototype.toString.call(given));
}

/** A plain Uint8Array over the same memory. A Buffer's subarrays would be Buffers, whose `slice` does not copy. */
export function toBytes(given: Bytes): Uint8Array {
  if (ArrayBuffer.isView(given)) return new Uint8Array(given.buffer, given.byteOffset, given.byteLength);
  if (isBytes(given)) return new Uint8Array(given);
  const remedy = typeof given === "string" ? " Read the file or the stream without an encoding." : "";
  throw new TypeError(`A message must be a Uint8Array or an ArrayBuffer, not ${typeof given}.${remedy}`);
}

/** Turns a framed message of one segment, which this process wrote, into another format. */
export function reframe(frame: Uint8Array<ArrayBuffer>, format: Format): Uint8Array<ArrayBuffer> {
  switch (format) {
    case "binary":
      return frame;
    case "packed":
      return pack(frame);
    case "flat":
      return frame.slice(WORD);
    case "flat-packed":
      return pack(frame.subarray(WORD));
    case "canonical":
      return canonicalize(openFrame(frame, NO_LIMITS));
  }
}

/** Opens the one message that `bytes` must hold, whose root is to be read with `codec`. */
export function openMessage(bytes: Uint8Array, format: Format, limits: WireLimits, codec: AnyCodec): Reader {
  const words = format.endsWith("packed") ? unpackAll(bytes, limits) : bytes;
  if (isFramed(format)) return openFrame(words, limits);
  const message = openFlat(words, limits);
  if (words.length > WORD && !message.seek(0, undefined).has(0)) throw malformed("its root is null, yet more follows");
  if (hasTable(message, codec)) throw malformed("it starts with a table of segments");
  if (format === "canonical" && !isCanonical(words, limits)) throw malformed("it is not in canonical form");
  return message;
}

function unpackAll(packed: Uint8Array, { maxFrameBytes }: WireLimits): Uint8Array {
  const stretch = measurePacked(packed, maxFrameBytes);
  if (stretch.unpackedBytes > maxFrameBytes) {
    throw new RangeError(overLimit("What the message unpacks to", "maxFrameBytes", maxFrameBytes));
  }
  if (stretch.packedBytes < packed.length) throw new Error(`The message was cut short after ${packed.length} bytes.`);
  return unpack(packed, stretch);
}

function openFlat(words: Uint8Array, limits: WireLimits): Reader {
  const { buffer, byteOffset, length } = words;
  if (length > limits.maxFrameBytes) {
    throw new RangeError(overLimit(`A message of ${length} bytes`, "maxFrameBytes", limits.maxFrameBytes));
  }
  if (length === 0) throw malformed("it has no root pointer");
  if (length % WORD !== 0) throw malformed(`its ${length} bytes are not a whole number of words`);
  return new Reader(words, new DataView(buffer, byteOffset, length), [0, length], limits);
}

/**
 * The table of a framed message is also a valid root pointer, to a struct that fills the message, so that it would be
 * misread in silence. It gives itself away by a root that is too large, and that starts with a better root pointer.
 * A newer schema's root is too large as well, so its first word must account for the rest before it is refused.
 */
function hasTable({ view, byteLength }: Reader, codec: AnyCodec): boolean {
  if (codec.elementSize !== COMPOSITE) return false;
  if (view.getUint32(0, true) !== 0) return sizesAddUp(view, byteLength);
  const words = view.getUint32(4, true);
  const following = byteLength / WORD - 1 - words;
  // A root without pointers leads to nothing, so what follows it can only be further messages.
  if (following < 0 || (following > 0 && words > 0xffff) || words <= codec.dataWords + codec.pointerCount) return false;
  const [dataWords, pointerCount] = [view.getUint16(12, true), view.getUint16(14, true)];
  const rest = words - 1 - dataWords - pointerCount;
  return view.getUint32(8, true) === STRUCT && (pointerCount > 0 ? rest >= 0 : dataWords > 0 && rest === 0);
}

/** Whether a table of several segments would account for every byte. */
function sizesAddUp(view: DataView, byteLength: number): boolean {
  const segments = view.getUint32(0, true) + 1;
  let length = headerBytes(segments);
  for (let i = 1; i <= segments && length <= byteLength; i++) length += view.getUint32(4 * i, true) * WORD;
  return length === byteLength;
}

function isCanonical(words: Uint8Array, limits: WireLimits): boolean {
  const canonical = canonicalize(openFlat(words, limits));
  return canonical.length === words.length && canonical.every((byte, index) => byte === words[index]);
}

/** A guess must cost little, whatever the caller's limits, so these follow the size of the bytes. */
function guessingLimits({ length }: Uint8Array): WireLimits {
  const maxFrameBytes = Math.max(length, Math.min(64 * length + 4096, DEFAULT_WIRE_LIMITS.maxFrameBytes));
  return { ...DEFAULT_WIRE_LIMITS, maxFrameBytes, maxTraversalBytes: Math.min(maxFrameBytes, 16 << 20) };
}

/** What was thrown in reading `bytes` as `tried`, with the format that they seem to be in, if there is another. */
export function withAdvice(thrown: unknown, bytes: Uint8Array, tried: Format, codec: AnyCodec): unknown {
  if (!(thrown instanceof Error) || thrown instanceof TypeError) return thrown;
  const fits = (format: Format) => seemsToBe(format, bytes, codec, format === tried);
  // A message that is only too large or too deep is in the right format.
  if (tried !== "canonical" && fits(tried)) return thrown;
  const starts = (format: Format) => startsLike(format, bytes, codec);
  if (thrown instanceof RangeError && starts(tried)) return thrown;
  const others = FORMATS.filter((each) => each !== tried);
  const format = others.find(fits) ?? (starts(tried) ? undefined : others.find(starts));
  if (format) return advise(thrown, `The bytes seem to be in the format "${format}", not "${tried}".`);
  const start = String.fromCharCode(...bytes.subarray(0, 8));
  return /^(\xef\xbb\xbf)?\s*\{\s*("|\}|$)/.test(start) ? advise(thrown, "The bytes seem to be JSON.") : thrown;
}

function advise(error: Error, advice: string): Error {
  // Bytes in another format break limits by chance, and raising one would not help.
  return new Error(error instanceof RangeError ? advice : `${error.message} ${advice}`, { cause: error });
}

function seemsToBe(format: Format, bytes: Uint8Array, codec: AnyCodec, isTried: boolean): boolean {
  try {
    const message = openFirst(format, bytes, codec);
    // A table whose sizes add up is no chance, whatever is wrong behind it.
    if (isTried && isFramed(format)) return true;
    const kind = message.seek(message.start, undefined).follow(0);
    if (codec.elementSize === COMPOSITE && kind !== STRUCT) return false;
    if (message.byteLength > message.limits.maxTraversalBytes) return true;
    canonicalize(message);
    // Without a table, only this says that the bytes are a message, and not a chance pointer ahead of other things.
    return !format.startsWith("flat") || 2 * (message.traversed + WORD) >= message.byteLength;
  } catch {
    return false;
  }
}

/** Weaker than `seemsToBe`, but the first chunk of a stream is enough: whether a root pointer stands in its place. */
function startsLike(format: Format, bytes: Uint8Array, { elementSize, dataWords, pointerCount }: AnyCodec): boolean {
  const { maxSegments } = DEFAULT_WIRE_LIMITS;
  const words = format.endsWith("packed") ? unpack(bytes, measurePacked(bytes, headerBytes(maxSegments))) : bytes;
  if (elementSize !== COMPOSITE || words.length < WORD) return false;
  const view = new DataView(words.buffer, words.byteOffset, words.length);
  const [first, second] = [view.getUint32(0, true), view.getUint32(4, true)];
  if (!isFramed(format)) return first === STRUCT && pointerCount > 0 && second === dataWords + pointerCount * 2 ** 16;
  const root = headerBytes(first + 1);
  if (first >= maxSegments || root + WORD > words.length) return false;
  if ((words[root] & 3) === FAR) return second > 0 && first > 0 && view.getUint32(root + 4, true) <= first;
  const rootWords = view.getUint16(root + 4, true) + view.getUint16(root + 6, true);
  return view.getUint32(root, true) === STRUCT && rootWords > 0 && rootWords < second;
}

/** Like `openMessage`, but more framed messages may follow. */
function openFirst(format: Format, bytes: Uint8Array, codec: AnyCodec): Reader {
  const limits = guessingLimits(bytes);
  if (!isFramed(format)) return openMessage(bytes, format, limits, codec);
  const words = format === "binary" ? bytes : unpack(bytes, measurePacked(bytes, limits.maxFrameBytes));
  return firstFrame(words, limits);
}

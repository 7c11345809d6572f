import { decode as decodeFrame, encode as encodeFrame, readRoot } from "../frames.js";
import type { Codec } from "../layout.js";
import {
  type Bytes,
  checkFormat,
  checkOptions,
  type DecodeOptions,
  type Format,
  openMessage,
  readOptions,
  reframe,
  toBytes,
  withAdvice,
} from "./formats.js";

/** Options of `encode`. */
export interface EncodeOptions {
  /** By default "binary". */
  readonly format?: Format | undefined;
}

/** Encodes `value` as one message, in a buffer of its own. */
export function encode<Init>(
  codec: Codec<unknown, Init>,
  value: NoInfer<Init>,
  options?: EncodeOptions,
): Uint8Array<ArrayBuffer> {
  if (options === undefined) return encodeFrame(codec, value);
  checkOptions(options);
  const unknown = Object.keys(options).find((name) => name !== "format");
  if (unknown) throw new TypeError(`Unknown option "${unknown}". The only option of encode() is format.`);
  return reframe(encodeFrame(codec, value), checkFormat(options.format));
}

/** Decodes one message. Unless it is packed, Data and AnyPointer fields stay views of `bytes`. */
export function decode<Value>(codec: Codec<Value, never>, bytes: Bytes, options?: DecodeOptions): Value {
  let format: Format = "binary";
  try {
    if (options === undefined) return decodeFrame(codec, bytes instanceof Uint8Array ? bytes : toBytes(bytes));
    const [given, limits] = readOptions(options);
    format = given;
    return readRoot(openMessage(toBytes(bytes), format, limits, codec), codec);
  } catch (thrown) {
    throw withAdvice(thrown, toBytes(bytes), format, codec);
  }
}

import { DEFAULT_WIRE_LIMITS } from "../../../options/wire-limits.js";
import type { AnyPointer } from "../any-pointer.js";
import { type Bytes, type DecodeOptions, openMessage, readOptions, toBytes, withAdvice } from "../formats/formats.js";
import { COMPOSITE, type Codec, notAPointer, POINTER } from "../layout.js";
import { rootOf } from "./getters.js";

/** How a value is viewed where only its decoded type is known, as for a generic parameter. */
export type ViewOf<Value> = Value extends Uint8Array | AnyPointer | Disposable
  ? Value
  : Value extends readonly (infer Element)[]
    ? [Element] extends [number | bigint]
      ? ArrayLike<Element> & Iterable<Element>
      : readonly ViewOf<Element>[]
    : { readonly [Key in keyof Value]: ViewOf<Value[Key]> };

/**
 * Reads a message lazily and without copying it: each field is checked and read when it is asked for. A list of numbers
 * is a typed array over `bytes`, which must not change while the view is in use.
 */
export function view<Value, View>(
  codec: Codec<Value, never, View>,
  bytes: Bytes,
  options?: DecodeOptions,
): unknown extends View ? ViewOf<Value> : View {
  if (codec.elementSize !== COMPOSITE && codec.elementSize !== POINTER) throw notAPointer();
  const given = toBytes(bytes);
  // The bytes are in memory already, so their size is no cause to refuse them, nor is reading them all once.
  const defaults = {
    ...DEFAULT_WIRE_LIMITS,
    maxFrameBytes: Math.max(DEFAULT_WIRE_LIMITS.maxFrameBytes, given.length),
    maxTraversalBytes: Math.max(DEFAULT_WIRE_LIMITS.maxTraversalBytes, 2 * given.length),
  };
  const [format, limits] = readOptions(options, defaults);
  try {
    return rootOf(openMessage(given, format, limits, codec), codec) as never;
  } catch (thrown) {
    throw withAdvice(thrown, given, format, codec);
  }
}

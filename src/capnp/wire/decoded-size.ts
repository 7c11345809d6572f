import { type Codec, WORD } from "./layout.js";

// What values take on V8's heap, in bytes, where a pointer is a word. Other engines take about as much or less.

/** An array, apart from a word for each element; or an empty one with its mark. */
export const ARRAY_BYTES = 72;
/** A string, apart from its characters. */
export const STRING_BYTES = 24;
/** A bigint, or a number that is no small integer. */
export const BOX_BYTES = 24;
/** A Uint8Array over a message's bytes, an AnyPointer or a client. */
export const HANDLE_BYTES = 104;
/** A mark on a value, apart from each Text that it lists. */
export const MARK_BYTES = 96;
export const UNSET_TEXT_BYTES = 16;

/** An object that a literal makes, apart from what its properties point to. */
export function objectBytes(properties: number): number {
  // An empty one has room for four. A large one is a hash table, with three words to an entry, as little as a third full.
  return (3 + (properties > 1020 ? 9 * properties : properties || 4)) * WORD;
}

/** What a value takes that was made from source text, whose strings are all shared. */
export function sizeOfLiteral(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  if (ArrayBuffer.isView(value)) return 2 * HANDLE_BYTES + value.byteLength;
  const parts = Object.values(value);
  let bytes = Array.isArray(value) ? ARRAY_BYTES + parts.length * WORD : objectBytes(parts.length);
  for (const part of parts) bytes += sizeOfLiteral(part);
  return bytes;
}

/** A codec that has been measured never changes, whoever reads with it. */
const measured = new WeakMap<object, number>();

/**
 * What one value takes, for a codec that does not say, as none from release 0.1 does. It is judged by its value with
 * nothing set, plus room for the boxes and for a union's other members.
 */
export function measure(codec: Codec<unknown, never>, readUnset: () => unknown): number {
  let bytes = measured.get(codec);
  if (bytes === undefined) {
    bytes = sizeOfLiteral(readUnset()) + (codec.dataWords + codec.pointerCount) * 2 * BOX_BYTES;
    measured.set(codec, bytes);
  }
  return bytes;
}

import { WORD } from "./layout.js";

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
/** An entry of a hash table: three words, in a table as little as a third full, and one towards the table's header. */
const ENTRY_BYTES = 10 * WORD;

/** Each unset Text in the mark of a struct with so many Text fields. A mark that lists 20 becomes a hash table. */
export const unsetTextBytes = (fields: number): number => (fields < 20 ? 2 * WORD : ENTRY_BYTES);

/** The mark of a list with unset Texts. It keeps them by index, in a store that grows by half and 16 more. */
export const listMarkBytes = (length: number): number =>
  MARK_BYTES + ARRAY_BYTES + (length + (length >> 1) + 16) * WORD;

/** An object that a literal makes, apart from what its properties point to. */
export function objectBytes(properties: number): number {
  if (properties > 1020) return 3 * WORD + properties * ENTRY_BYTES;
  // An empty one has room for four. From 128 on, the properties lie in an array of their own, which has a header.
  return ((properties < 128 ? 3 : 5) + (properties || 4)) * WORD;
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

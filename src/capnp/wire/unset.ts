import { AnyPointer } from "./any-pointer.js";
import { MARK_BYTES, sizeOfLiteral, unsetTextBytes } from "./decoded-size.js";
import {
  IS_SET,
  isUnsetList,
  isUnsetText,
  type KnowsWhatIsSet,
  StandInMark,
  TextsMark,
  type UnsetTexts,
} from "./marks.js";
import type { Reader } from "./reader.js";

/**
 * Whether a field of a struct, or an element of a list, is set: whether writing it gives a pointer that is not null.
 * That tells an unset Text, Data or List from an empty one. A number is always set, and a union's other members never.
 */
export function has<Value extends object>(value: Value, key: Value extends unknown ? keyof Value : never): boolean {
  if (typeof value !== "object" || value === null || (typeof key !== "string" && typeof key !== "number")) {
    throw new TypeError('has() takes a struct and the name of a field, as in has(book, "title").');
  }
  const known = (value as KnowsWhatIsSet)[IS_SET]?.(key);
  if (known !== undefined) return known;
  const field = (value as Record<string | number, unknown>)[key];
  if (typeof field === "string") return !isUnsetText(value, key, field);
  return ifSet(field, StandInMark.on(field)?.field) !== undefined;
}

/** For generated code. Notes that the Text fields with these names were read from null pointers, by `reader` if any. */
export function withUnsetText<Value extends object>(
  value: Value,
  reader: Reader | null,
  ...keys: (string | false)[]
): Value {
  let texts: UnsetTexts | undefined;
  for (const key of keys) {
    if (key === false) continue;
    reader?.charge(texts ? unsetTextBytes(keys.length) : MARK_BYTES);
    texts ??= {};
    texts[key] = (value as UnsetTexts)[key];
  }
  if (texts) new TextsMark(value, texts);
  return value;
}

/** For generated code. The Text to write for a field, or undefined if it is still unset. */
export function textIfSet(text: string | undefined, owner: object, key: string, initial = ""): string | undefined {
  return text === initial && isUnsetText(owner, key, text) ? undefined : text;
}

/** For generated code. Makes the default that a null pointer reads as, and counts it towards the reader's budget. */
export function standIn<Value>(field: string, make: () => Value, reader?: Reader): Value {
  const value = make();
  reader?.charge(sizeOfLiteral(value) + 2 * MARK_BYTES);
  if (typeof value === "object" && value !== null) new StandInMark(value, { field, make });
  return value;
}

/** For generated code. The value to write for a field, or undefined if it is that field's stand-in, unchanged. */
export function ifSet<Value>(value: Value, field = ""): Value | undefined {
  if (field === "") return isUnsetList(value) ? undefined : value;
  const origin = StandInMark.on(value);
  return origin?.field === field && isSame(value, origin.make()) ? undefined : value;
}

function isSame(value: unknown, original: unknown): boolean {
  if (Object.is(value, original)) return true;
  if (typeof original !== "object" || original === null) return false;
  if (typeof value !== "object" || value === null) return false;
  if (original instanceof AnyPointer) {
    return value instanceof AnyPointer && isSame(value.reader.bytes, original.reader.bytes);
  }
  if (original instanceof Uint8Array) {
    const bytes = value as Uint8Array;
    return bytes.length === original.length && original.every((byte, index) => byte === bytes[index]);
  }
  const parts = Object.entries(original);
  const given = value as Record<string, unknown>;
  return parts.length === Object.keys(given).length && parts.every(([key, part]) => isSame(given[key], part));
}

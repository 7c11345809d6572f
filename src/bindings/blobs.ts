import { isPlainObject, typeName } from "../clone/built-ins.js";

// D1 gives a blob as a list of numbers, each of which would take three bytes on the way.

/** A copy of rows, or of any result that holds them, with each part that `convert` takes replaced. */
function mapParts(value: unknown, convert: (part: object) => unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  const converted = convert(value);
  if (converted) return converted;
  if (Array.isArray(value)) return value.map((part) => mapParts(part, convert));
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, mapParts(part, convert)]));
}

/** Shorter lists are not worth it. */
const MIN_PACKED = 64;

/** Replaces long lists of bytes by a type that D1 itself never gives, and takes as it does a list. */
export function packBlobs(value: unknown): unknown {
  const isBlob = (part: object): part is number[] =>
    Array.isArray(part) && part.length >= MIN_PACKED && part.every((n) => typeof n === "number" && n === (n & 255));
  return mapParts(value, (part) => isBlob(part) && new Uint8ClampedArray(part));
}

export function unpackBlobs(value: unknown): unknown {
  return mapParts(value, (part) => typeName(part) === "Uint8ClampedArray" && Array.from(part as Uint8ClampedArray));
}

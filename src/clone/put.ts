import { Tag } from "./tags.js";

// The parts of a value that most often occur, written with no check for room and no state but a position. Each function
// returns the position after what it wrote, or 0 if it leaves that to the slower way. A loop over many of them can so keep
// its position in a register.

/** From this length on, the native encoder repays the cost of calling it. */
export const LONG_STRING = 64;

/** With its tag and length, a key of this many characters fills four words. */
export const LONGEST_REMEMBERED_KEY = 14;
/** Room for a known key and anything that `putSimple` writes, so that one check serves both. */
export const HEADROOM = LONGEST_REMEMBERED_KEY + LONG_STRING + 8;

/** Writes a short Latin-1 string, a number or a boolean. */
export function putSimple(bytes: Uint8Array, view: DataView, at: number, value: unknown): number {
  if (typeof value === "string") return value.length < LONG_STRING ? putShortString(bytes, at, value) : 0;
  if (typeof value === "number") return putNumber(bytes, view, at, value);
  if (typeof value !== "boolean") return 0;
  bytes[at] = value ? Tag.true : Tag.false;
  return at + 1;
}

function putShortString(bytes: Uint8Array, at: number, text: string): number {
  const { length } = text;
  const start = at + 2;
  let units = 0;
  bytes[at] = Tag.oneByteString;
  bytes[at + 1] = length;
  for (let index = 0; index < length; index++) {
    const unit = text.charCodeAt(index);
    units |= unit;
    bytes[start + index] = unit;
  }
  return units > 0xff ? 0 : start + length;
}

function putNumber(bytes: Uint8Array, view: DataView, at: number, value: number): number {
  if ((value | 0) !== value || (value === 0 && 1 / value < 0)) {
    bytes[at] = Tag.double;
    view.setFloat64(at + 1, value, true);
    return at + 9;
  }
  bytes[at] = Tag.int32;
  let position = at + 1;
  let rest = (value << 1) ^ (value >> 31);
  for (; rest & ~0x7f; rest >>>= 7) bytes[position++] = rest | 0x80;
  bytes[position] = rest;
  return position + 1;
}

import { Tag } from "./tags.js";

// The parts of a value that most often occur, written with no check for room and no state but a position. Each function
// returns the position after what it wrote, or 0 if it leaves that to the slower way. A loop over many of them can so keep
// its position in a register.

/** From this length on, the native encoder repays the cost of calling it. */
export const LONG_STRING = 64;

const KEY_SLOTS = 256;
/** With its tag and length, a key of this many characters fills four words. */
const LONGEST_REMEMBERED_KEY = 14;
/** The key last written at each place, at first the empty one, and its encoding. Copying words is faster than reading characters. */
const keyNames = new Array<string>(KEY_SLOTS).fill("");
const keyWords = new Int32Array(KEY_SLOTS * 4).fill(Tag.oneByteString);

/** Room for a known key and anything that `putSimple` writes, so that one check serves both. */
export const HEADROOM = LONGEST_REMEMBERED_KEY + LONG_STRING + 8;

/** `place` is any number that tends to be the same for the same key of similar objects. */
export function putKnownKey(view: DataView, at: number, key: string, place: number): number {
  const slot = place & (KEY_SLOTS - 1);
  if (keyNames[slot] !== key) return 0;
  const size = key.length + 2;
  view.setInt32(at, keyWords[slot * 4], true);
  view.setInt32(at + 4, keyWords[slot * 4 + 1], true);
  if (size > 8) {
    view.setInt32(at + 8, keyWords[slot * 4 + 2], true);
    view.setInt32(at + 12, keyWords[slot * 4 + 3], true);
  }
  return at + size;
}

/** Notes the bytes of a key that has just been written, and ends at `end`. */
export function rememberKeyAt(view: DataView, end: number, key: string, place: number): void {
  if (key.length > LONGEST_REMEMBERED_KEY || /[\u0100-\uffff]/.test(key)) return;
  const slot = place & (KEY_SLOTS - 1);
  const start = end - key.length - 2;
  keyNames[slot] = key;
  for (let word = 0; word < 4; word++) keyWords[slot * 4 + word] = view.getInt32(start + word * 4, true);
}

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

import { listMarkBytes } from "./decoded-size.js";
import { BIT, COMPOSITE, type Codec, ELEMENT_BITS, FOUR_BYTES, malformed, POINTER, STRUCT, WORD } from "./layout.js";
import { TextsMark, type UnsetTexts } from "./marks.js";
import type { Reader } from "./reader.js";

/** How the elements of a list lie. */
export interface Elements {
  readonly size: number;
  readonly length: number;
  readonly start: number;
  readonly dataBytes: number;
  readonly pointerCount: number;
}

/** From this length on, what an array takes while it changes its kind of elements matters. */
const LONG_LIST = 1 << 16;

/** Checks the list that `reader` has just followed. */
export function elementsOf(reader: Reader): Elements {
  const { sizes, target, view } = reader;
  const size = sizes & 7;
  const count = sizes >>> 3;
  if (size !== COMPOSITE) {
    reader.claim(Math.ceil((count * ELEMENT_BITS[size]) / 8));
    const pointerCount = size === POINTER ? 1 : 0;
    return { size, length: count, start: target, dataBytes: pointerCount ? 0 : ELEMENT_BITS[size] >> 3, pointerCount };
  }
  reader.claim((count + 1) * WORD);
  const tag = view.getUint32(target, true);
  const dataWords = view.getUint16(target + 4, true);
  const pointerCount = view.getUint16(target + 6, true);
  const length = tag >>> 2;
  if ((tag & 3) !== STRUCT || length * (dataWords + pointerCount) > count) {
    throw malformed("a list of structs does not match its tag");
  }
  return { size, length, start: target + WORD, dataBytes: dataWords * WORD, pointerCount };
}

/** Any list but one of bits may stand for a list of structs, and a list of structs for one of their first fields. */
export function checkElements({ size, length, dataBytes, pointerCount }: Elements, wanted: number): void {
  if (length === 0 || (size === BIT && wanted === BIT)) return;
  const fits = wanted === COMPOSITE || (wanted === POINTER ? pointerCount > 0 : dataBytes * 8 >= ELEMENT_BITS[wanted]);
  if (size === BIT || wanted === BIT || !fits) throw malformed("a list holds elements of another type");
}

export function bitAt(bytes: Uint8Array, start: number, index: number): boolean {
  return (bytes[start + (index >> 3)] & (1 << (index & 7))) !== 0;
}

/** Reads elements that have been checked and counted. It leaves the cursor on the last. */
export function readElements<Value>(reader: Reader, elements: Elements, element: Codec<Value, never>): Value[] {
  const { size, length, start, dataBytes, pointerCount } = elements;
  const wanted = element.elementSize;
  const mayHoldDoubles = length >= LONG_LIST && wanted >= FOUR_BYTES && wanted < POINTER && element.valueBytes === 0;
  // Such an array is laid out for doubles from the start. Any other would be copied whole at its first fraction.
  const values: unknown[] = mayHoldDoubles ? Object.assign([0.5], { length }) : new Array(length);
  if (size === BIT) {
    for (let i = 0; i < length; i++) values[i] = bitAt(reader.bytes, start, i);
    return values as Value[];
  }
  const step = dataBytes + pointerCount * WORD;
  reader.dataBytes = dataBytes;
  reader.pointerCount = pointerCount;
  let texts: UnsetTexts | undefined;
  for (let i = 0, at = start; i < length; i++, at += step) {
    reader.dataStart = at;
    reader.pointerStart = at + dataBytes;
    const value = element.read(reader);
    values[i] = value;
    if (wanted !== POINTER || value !== "" || reader.has(0)) continue;
    if (!texts) reader.charge(listMarkBytes(length));
    texts ??= {};
    texts[i] = "";
  }
  if (texts) new TextsMark(values, texts);
  return values as Value[];
}

import { Builder } from "../builder.js";
import { pointerOf } from "../codecs.js";
import { BIT, CAPABILITY, COMPOSITE, ELEMENT_BITS, NULL, STRUCT, WORD } from "../layout.js";
import { type Elements, elementsOf } from "../lists.js";
import type { Reader } from "../reader.js";

/** The canonical form of a message: one segment without a table, in preorder, and with no zeros that can be cut. */
export function canonicalize(message: Reader): Uint8Array<ArrayBuffer> {
  const builder = new Builder(0);
  builder.frame(
    pointerOf(
      () => message,
      () => copyPointer(message.seek(message.start, undefined), builder, 0),
    ),
    message,
  );
  return builder.bytes.slice(builder.start + WORD, builder.start + builder.length);
}

function copyPointer(reader: Reader, builder: Builder, index: number): void {
  const kind = reader.follow(index);
  if (kind === NULL) return;
  if (kind === CAPABILITY) throw new TypeError("A message that holds a capability has no canonical form.");
  const elements = kind === STRUCT ? loneStruct(reader) : elementsOf(reader);
  const { size, length, start, pointerCount } = elements;
  if (size === COMPOSITE) {
    const [dataWords, pointers] = usedSections(reader, elements);
    const to =
      kind === STRUCT
        ? builder.startStruct(index, dataWords, pointers)
        : builder.startStructList(index, length, dataWords, pointers);
    copyElements(reader, elements, builder, to, dataWords * WORD, pointers);
    return;
  }
  const bytes = Math.ceil((length * ELEMENT_BITS[size]) / 8);
  const to = builder.startList(index, size, length, bytes);
  if (pointerCount > 0) copyElements(reader, elements, builder, to, 0, 1);
  else builder.copy(to, reader, start, bytes);
  if (size === BIT && length % 8 !== 0) builder.bytes[builder.start + to + bytes - 1] &= (1 << (length % 8)) - 1;
}

/** The struct that `reader` has just followed, as a list of one. */
function loneStruct(reader: Reader): Elements {
  const dataBytes = (reader.sizes & 0xffff) * WORD;
  const pointerCount = reader.sizes >>> 16;
  reader.claim(dataBytes + pointerCount * WORD);
  return { size: COMPOSITE, length: 1, start: reader.target, dataBytes, pointerCount };
}

/** The words of data, and the pointers, that are left once those that end every element with zeros are cut. */
function usedSections({ view }: Reader, { length, start, dataBytes, pointerCount }: Elements): [number, number] {
  const step = dataBytes + pointerCount * WORD;
  const used = (offset: number, words: number): number => {
    let most = 0;
    for (let i = 0; i < length && most < words; i++) {
      const last = start + i * step + offset - WORD;
      let count = words;
      while (count > most && view.getInt32(last + count * WORD) === 0 && view.getInt32(last + count * WORD + 4) === 0) {
        count--;
      }
      most = count;
    }
    return most;
  };
  return [used(0, dataBytes / WORD), used(dataBytes, pointerCount)];
}

function copyElements(reader: Reader, from: Elements, builder: Builder, to: number, dataBytes: number, count: number) {
  const fromStep = from.dataBytes + from.pointerCount * WORD;
  const toStep = dataBytes + count * WORD;
  const pointers = {
    write(): void {
      for (let index = 0; index < count; index++) copyPointer(reader, builder, index);
    },
  };
  for (let i = 0; i < from.length && toStep > 0; i++) {
    const [source, target] = [from.start + i * fromStep, to + i * toStep];
    builder.copy(target, reader, source, dataBytes);
    if (count === 0) continue;
    reader.visit(source, from.dataBytes, count, { read: () => builder.visit(target, dataBytes, pointers, undefined) });
  }
}

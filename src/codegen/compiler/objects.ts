// The pointer values of constants and defaults, already in their wire layout.
import { ListElementSize, Message, ObjectSize, Pointer, utils } from "capnp-es";
import { LIST, roundUpToWord, STRUCT, WORD } from "../../capnp/wire/layout.js";
import { LIMITS } from "../diagnostics/limits.js";

/** A struct, or the body of a list: its data, then its pointers. A constant's objects are shared by all its users. */
export interface Sections {
  readonly data: Uint8Array;
  readonly pointers: readonly (WireObject | undefined)[];
}

type Content =
  | ({ readonly kind: "struct" } & Sections)
  | ({ readonly kind: "list"; readonly elementSize: ListElementSize; readonly length: number } & Sections)
  | { readonly kind: "structList"; readonly size: ObjectSize; readonly elements: readonly Sections[] };

/** `bytes` and `depth` take in everything that the object points to. */
export type WireObject = Content & { readonly bytes: number; readonly depth: number };

/** By `ListElementSize`. A list of pointers has no data. */
const ELEMENT_BITS = [0, 1, 8, 16, 32, 64, 0];

const ownBytes = ({ data, pointers }: Sections) => roundUpToWord(data.length) + pointers.length * WORD;
const sectionsOf = (content: Content) => (content.kind === "structList" ? content.elements : [content]);

/** Works out what an object takes, from that of those that it points to. */
export function measure(content: Content): WireObject {
  let bytes = WORD;
  let depth = 0;
  for (const sections of sectionsOf(content)) {
    bytes += ownBytes(sections);
    for (const child of sections.pointers) {
      bytes += child?.bytes ?? 0;
      depth = Math.max(depth, child?.depth ?? 0);
    }
  }
  return { ...content, bytes, depth: depth + 1 };
}

/** A list of `length` elements, each of `bits` bits. */
export function dataList(bits: number, length: number, data: Uint8Array): WireObject {
  return measure({
    kind: "list",
    elementSize: ELEMENT_BITS.indexOf(bits) as ListElementSize,
    length,
    data,
    pointers: [],
  });
}

/** A list whose elements are pointers, and not structs. */
export function pointerList(pointers: Sections["pointers"]): WireObject {
  const elementSize = ListElementSize.POINTER;
  return measure({ kind: "list", elementSize, length: pointers.length, data: new Uint8Array(), pointers });
}

/** Appends the object to the single segment that holds `pointer`, and aims `pointer` at it. */
export function writeObject(object: WireObject, pointer: Pointer): void {
  const { segment } = pointer;
  const isComposite = object.kind === "structList";
  const all = sectionsOf(object);
  const start = segment.allocate(all.reduce((sum, sections) => sum + ownBytes(sections), isComposite ? WORD : 0));
  const offset = (start.byteOffset - pointer.byteOffset) / WORD - 1;
  if (isComposite) {
    utils.setListPointer(offset, ListElementSize.COMPOSITE, all.length, pointer, object.size);
    utils.setStructPointer(all.length, object.size, start);
  } else if (object.kind === "list") {
    utils.setListPointer(offset, object.elementSize, object.length, pointer);
  } else {
    // An empty struct points at its own pointer, as all zeros would mean null.
    const size = new ObjectSize(object.data.length, object.pointers.length);
    utils.setStructPointer(ownBytes(object) > 0 ? offset : -1, size, pointer);
  }
  let at = start.byteOffset + (isComposite ? WORD : 0);
  for (const sections of all) {
    new Uint8Array(segment.buffer).set(sections.data, at);
    for (const [index, child] of sections.pointers.entries()) {
      if (child) writeObject(child, new Pointer(segment, at + sections.data.length + index * WORD));
    }
    at += ownBytes(sections);
  }
}

/** The root of a framed, unpacked message. Throws if the message is malformed. `spend` hears of each copy first. */
export function readMessage(bytes: Uint8Array, spend: (bytes: number) => void): WireObject | undefined {
  const segmentCount = new DataView(bytes.buffer, bytes.byteOffset, bytes.length).getUint32(0, true) + 1;
  if (segmentCount * 4 > bytes.length) throw new RangeError("The segment table is longer than the message");

  function readSections({ segment, byteOffset }: Pointer, skip: number, size: number, count: number, depth: number) {
    spend(size + (count + 1) * WORD);
    const start = byteOffset + skip;
    const data = new Uint8Array(segment.buffer, start, size);
    const child = (index: number) => read(new Pointer(segment, start + size + index * WORD), depth + 1);
    return { data, pointers: Array.from({ length: count }, (_, index) => child(index)) };
  }

  function read(pointer: Pointer, depth: number): WireObject | undefined {
    if (utils.isNull(pointer)) return undefined;
    if (depth > LIMITS.nesting) throw new RangeError("The message nests too deeply");
    const type = utils.getTargetPointerType(pointer);
    const content = utils.getContent(pointer);
    if (type === STRUCT) {
      const { dataByteLength, pointerLength } = utils.getTargetStructSize(pointer);
      return measure({ kind: "struct", ...readSections(content, 0, dataByteLength, pointerLength, depth) });
    }
    if (type !== LIST) throw new TypeError("The message holds a capability");
    const length = utils.getTargetListLength(pointer);
    const elementSize = utils.getTargetListElementSize(pointer);
    if (elementSize !== ListElementSize.COMPOSITE) {
      const size = Math.ceil((ELEMENT_BITS[elementSize] * length) / 8);
      const count = elementSize === ListElementSize.POINTER ? length : 0;
      return measure({ kind: "list", elementSize, length, ...readSections(content, 0, size, count, depth) });
    }
    const size = utils.getTargetCompositeListSize(pointer);
    const stride = size.dataByteLength + size.pointerLength * WORD;
    spend(Math.abs(length) * WORD);
    const elements = Array.from({ length }, (_, index) =>
      readSections(content, index * stride, size.dataByteLength, size.pointerLength, depth),
    );
    return measure({ kind: "structList", size, elements });
  }

  return read(new Pointer(new Message(bytes, false).getSegment(0), 0), 1);
}

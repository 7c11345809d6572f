import { overLimit } from "../../../options/wire-limits.js";
import type { AnyReader } from "../any-schema.js";
import { COMPOSITE, ELEMENT_BITS, LIST, POINTER, STRUCT, WORD } from "../layout.js";
import { bitAt, checkElements, type Elements, elementsOf } from "../lists.js";
import { IS_SET, StandInMark, unset } from "../marks.js";
import type { Reader } from "../reader.js";
import type { AnyCodec, FieldShape, NumberKind, StructShape } from "../shape.js";
import { isGroup, openDefault, shapeOf } from "../shape-of.js";
import { INSPECT, listView, refuseChange } from "./list-view.js";
import { DETOUR, ROOT, Visits } from "./visits.js";

/** Where a struct, or an element of a list, lies. */
class Place {
  constructor(
    readonly reader: Reader,
    readonly visits: Visits,
    readonly start: number,
    readonly dataBytes: number,
    readonly pointerCount: number,
    /** The position of the pointer that led here. */
    readonly route: number,
    readonly depth: number,
  ) {}

  /** The message's reader, with its cursor here. */
  enter(): Reader {
    const reader = this.reader.seek(this.start + this.dataBytes, undefined);
    reader.dataStart = this.start;
    reader.dataBytes = this.dataBytes;
    reader.pointerCount = this.pointerCount;
    return reader;
  }

  below(start: number, dataBytes: number, pointerCount: number, route: number): Place {
    const { maxPointerDepth } = this.reader.limits;
    if (this.depth >= maxPointerDepth) {
      throw new RangeError(overLimit("A message's nesting", "maxPointerDepth", maxPointerDepth));
    }
    return new Place(this.reader, this.visits, start, dataBytes, pointerCount, route, this.depth + 1);
  }
}

type Getter = (place: Place) => unknown;
/** Reads pointer `index`, where the cursor is. `route` is for what it leads to. */
type Follower = (place: Place, index: number, route: number) => unknown;

export function rootOf(message: Reader, codec: AnyCodec): unknown {
  const place = new Place(message, new Visits(message.start + message.byteLength), message.start, 0, 1, ROOT, 0);
  return pointerGetter(codec, 0, true)(place);
}

/** With `always`, a null pointer to a struct reads as its defaults, and not as undefined. */
function pointerGetter(codec: AnyCodec, index: number, always = false): Getter {
  const follow = followerOf(codec, always);
  return (place) => {
    const reader = place.enter();
    const position = reader.pointerStart + index * WORD;
    const how = reader.has(index) ? place.visits.reach(position, place.route) : "detour";
    const { traversed, decoded } = reader;
    // Counting from the start again keeps what is free from tripping the limit.
    if (how === "again") reader.traversed = 0;
    try {
      return follow(place, index, how === "detour" ? DETOUR : position);
    } finally {
      if (how === "again") reader.traversed = traversed;
      // A view keeps nothing.
      reader.decoded = decoded;
    }
  };
}

function followerOf(codec: AnyCodec, always: boolean): Follower {
  const shape = shapeOf(codec);
  if (shape && shape.kind === undefined) return structFollower(shape, always);
  if (shape?.kind === "list") return listFollower(shape.element);
  if (shape?.kind === "nullable") {
    const follow = followerOf(shape.target, false);
    return (place, index, route) => (place.reader.has(index) ? follow(place, index, route) : undefined);
  }
  return ({ reader }, index) => reader.pointer(index, codec);
}

function structFollower(shape: StructShape, always: boolean): Follower {
  const create = structViewer(shape);
  return (place, index, route) => {
    const { reader } = place;
    if (!reader.expect(index, STRUCT)) return always ? create(place.below(0, 0, 0, DETOUR)) : undefined;
    const dataBytes = (reader.sizes & 0xffff) * WORD;
    const pointerCount = reader.sizes >>> 16;
    reader.claim(dataBytes + pointerCount * WORD);
    return create(place.below(reader.target, dataBytes, pointerCount, route));
  };
}

const TYPED_ARRAYS = {
  int8: Int8Array,
  int16: Int16Array,
  int32: Int32Array,
  int64: BigInt64Array,
  uint8: Uint8Array,
  uint16: Uint16Array,
  uint32: Uint32Array,
  uint64: BigUint64Array,
  float32: Float32Array,
  float64: Float64Array,
};

const NO_ELEMENTS: Elements = { size: 0, length: 0, start: 0, dataBytes: 0, pointerCount: 0 };

function listFollower(element: AnyCodec): Follower {
  const shape = shapeOf(element);
  const kind = shape?.kind;
  const isNumber = kind !== undefined && kind in TYPED_ARRAYS;
  const get = elementGetter(element);
  return (place, index, route) => {
    const { reader } = place;
    const isSet = reader.expect(index, LIST);
    const elements = isSet ? elementsOf(reader) : NO_ELEMENTS;
    checkElements(elements, element.elementSize);
    const { length, start, dataBytes, pointerCount } = elements;
    if (length === 0) {
      const empty = isNumber ? new TYPED_ARRAYS[kind as NumberKind](0) : [];
      return isSet ? empty : unset(empty);
    }
    if (isNumber) return numbers(reader, elements, kind as NumberKind, element);
    if (kind === "bool") return listView(length, (i) => bitAt(reader.bytes, start, i), yes);
    const step = dataBytes + pointerCount * WORD;
    // Elements of no size would let a word of the message keep a loop going for minutes.
    if (step === 0) reader.traverse(length * WORD);
    const at = (i: number) => place.below(start + i * step, dataBytes, pointerCount, route);
    const isPointer = element.elementSize === POINTER;
    return listView(length, (i) => get(at(i)), isPointer ? (i) => at(i).enter().has(0) : yes);
  };
}

const yes = (): boolean => true;

function elementGetter(element: AnyCodec): Getter {
  if (element.elementSize === COMPOSITE) return structViewer(shapeOf(element) as StructShape);
  return element.elementSize === POINTER ? pointerGetter(element, 0) : (place) => element.read(place.enter());
}

const IS_LITTLE_ENDIAN = /* @__PURE__ */ (() => new Uint8Array(Uint16Array.of(1).buffer)[0] === 1)();

/** Over the message's own bytes, unless a typed array cannot lie there, or the elements have grown into structs. */
function numbers(reader: Reader, elements: Elements, kind: NumberKind, element: AnyCodec): ArrayBufferView {
  const { size, length, start, dataBytes, pointerCount } = elements;
  const Typed = TYPED_ARRAYS[kind];
  const { buffer, byteOffset } = reader.bytes;
  const width = Typed.BYTES_PER_ELEMENT;
  if (ELEMENT_BITS[size] === width * 8 && IS_LITTLE_ENDIAN) {
    const from = byteOffset + start;
    if (from % width === 0) return new Typed(buffer as ArrayBuffer, from, length);
    return new Typed(buffer.slice(from, from + length * width) as ArrayBuffer);
  }
  const values = new Typed(length);
  const step = dataBytes + pointerCount * WORD;
  for (let i = 0; i < length; i++) values[i] = reader.visit(start + i * step, dataBytes, 0, element) as never;
  return values;
}

/** A class is costly to make, and depends on its shape alone. */
const viewers = new WeakMap<StructShape, Getter>();

function structViewer(shape: StructShape): Getter {
  let viewer = viewers.get(shape);
  if (!viewer) {
    viewer = defineView(shape);
    viewers.set(shape, viewer);
  }
  return viewer;
}

function defineView({ name, fields, tag }: StructShape): Getter {
  const tagAt = (place: Place) => (tag === undefined ? undefined : place.enter().uint16(tag));
  const holds = (place: Place, [, , , details]: FieldShape) =>
    details?.which === undefined || details.which === tagAt(place);
  const members = new Map(fields.map(([key, , , details]) => [details?.which, key]));

  class StructView {
    readonly #place: Place;

    constructor(place: Place) {
      this.#place = place;
    }

    static define(key: string, getter: Getter): void {
      function get(this: StructView): unknown {
        return getter(this.#place);
      }
      Object.defineProperty(StructView.prototype, key, { get, set: refuseChange, enumerable: true });
    }

    [IS_SET](key: string | number): boolean | undefined {
      const field = fields.find(([each]) => each === key);
      if (!field) return undefined;
      const [, type, offset] = field;
      if (!holds(this.#place, field)) return false;
      return isGroup(type) || type.elementSize < POINTER || this.#place.enter().has(offset);
    }

    /** The fields as a plain object, one level deep. */
    [INSPECT](): object {
      const keys = fields.filter((field) => holds(this.#place, field)).map(([key]) => key);
      return Object.fromEntries(
        [...(tag === undefined ? [] : ["which"]), ...keys].map((key) => [key, this[key as never]]),
      );
    }
  }

  Object.defineProperty(StructView, "name", { value: name });
  const toJSON = { value: StructView.prototype[INSPECT], configurable: true };
  if (!fields.some(([key]) => key === "toJSON")) Object.defineProperty(StructView.prototype, "toJSON", toJSON);
  if (tag !== undefined) StructView.define("which", (place) => members.get(tagAt(place)) ?? tagAt(place));
  for (const field of fields) {
    // Made on first use, since a struct may hold itself.
    let get: Getter | undefined;
    StructView.define(field[0], (place) => {
      get ??= fieldGetter(field);
      return holds(place, field) ? get(place) : undefined;
    });
  }
  return (place) => new StructView(place);
}

function fieldGetter([, type, offset, { initial, generic, standIn } = {}]: FieldShape): Getter {
  if (isGroup(type)) return structViewer(type);
  const shape = shapeOf(type);
  if (shape?.kind === "void") return () => null;
  if (shape?.kind === "enum") {
    return (place) => {
      const ordinal = place.enter().uint16(offset, initial as number);
      return shape.names[ordinal] ?? ordinal;
    };
  }
  if (type.elementSize < POINTER) {
    const kind = shape?.kind as NumberKind | "bool";
    return (place) => (place.enter() as AnyReader)[kind](offset, initial as never);
  }
  const get = pointerGetter(type, offset);
  if (initial === undefined && !generic) return get;
  const make = () => (initial === undefined ? undefined : rootOf(openDefault(initial as string), type));
  const absent = (): unknown => {
    const value = make();
    if (standIn && value) new StandInMark(value, { field: standIn, make });
    return value;
  };
  return (place) => (place.enter().has(offset) ? get(place) : absent());
}

import { overLimit, type WireLimits } from "../../options/wire-limits.js";
import { ARRAY_BYTES, HANDLE_BYTES, STRING_BYTES } from "./decoded-size.js";
import { followFar, segmentOf } from "./far-pointers.js";
import {
  BYTE,
  CAPABILITY,
  type CapTable,
  COMPOSITE,
  type Codec,
  FAR,
  LIST,
  malformed,
  NULL,
  notAPointer,
  POINTER,
  STRUCT,
  WORD,
} from "./layout.js";
import { bitAt, checkElements, elementsOf, readElements } from "./lists.js";
import { UNSET_DATA, unset } from "./marks.js";
import { readUtf8, SHORT_TEXT } from "./text.js";

const KIND_NAMES = ["a struct", "a list", "a far pointer", "a capability"];

/**
 * One message, and a cursor on the struct being read. Following a pointer moves the cursor and puts it back, so
 * no pointer needs an object. Fields past the end of an older, smaller struct read as their defaults.
 *
 * It also keeps the budget of the message, which every read of any part of it draws on.
 */
export class Reader {
  /** @internal */ dataStart = 0;
  /** @internal */ dataBytes = 0;
  /** @internal */ pointerStart = 0;
  /** @internal */ pointerCount = 0;
  /** @internal */ caps: CapTable | undefined = undefined;
  /** @internal Where the pointer last followed leads. */ target = 0;
  /** @internal The upper half of that pointer: sizes, or a capability's index. */ sizes = 0;
  /** @internal The segment of `target`. */ segment = 0;
  /** @internal Spent of `maxTraversalBytes`. */ traversed = 0;
  /** @internal Spent of `maxListLength`. */ listed = 0;
  /** @internal Spent of `maxDecodedBytes`. */ decoded = 0;
  #depth = 0;

  /** @internal `bounds` holds the start of each segment, then the end of the last. */
  constructor(
    /** @internal */ public bytes: Uint8Array,
    /** @internal Of the same bytes, or for a while of a copy of them. */ public view: DataView,
    /** @internal */ readonly bounds: readonly number[],
    /** @internal */ readonly limits: WireLimits,
  ) {}

  /** @internal */
  get start(): number {
    return this.bounds[0];
  }

  /** @internal */
  get byteLength(): number {
    return this.bounds[this.bounds.length - 1] - this.bounds[0];
  }

  /** @internal About how much memory the values read so far take. Data counts without its bytes, which are the frame's. */
  get decodedBytes(): number {
    return this.decoded;
  }

  /** @internal Puts the cursor on the pointer at `position`, as index 0. */
  seek(position: number, caps: CapTable | undefined): this {
    this.dataBytes = this.#depth = 0;
    this.pointerStart = position;
    this.pointerCount = position < 0 ? 0 : 1;
    this.caps = caps;
    return this;
  }

  /** @internal For whoever will read later: gives up the copy that `decode` lends. */
  keep(): this {
    const { bytes } = this;
    if (this.view === copyView) this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return this;
  }

  bool(bit: number, initial = false): boolean {
    return (bit >> 3 < this.dataBytes && bitAt(this.bytes, this.dataStart, bit)) !== initial;
  }

  uint8(offset: number, initial = 0): number {
    return offset < this.dataBytes ? this.bytes[this.dataStart + offset] ^ initial : initial;
  }

  uint16(offset: number, initial = 0): number {
    return offset + 2 <= this.dataBytes ? this.view.getUint16(this.dataStart + offset, true) ^ initial : initial;
  }

  uint64(offset: number, initial?: bigint): bigint {
    const stored = offset + 8 <= this.dataBytes ? this.view.getBigUint64(this.dataStart + offset, true) : 0n;
    return initial === undefined ? stored : stored ^ initial;
  }

  uint32(offset: number, initial = 0): number {
    return (offset + 4 <= this.dataBytes ? this.view.getInt32(this.dataStart + offset, true) ^ initial : initial) >>> 0;
  }

  /** Whether pointer `index` is set. */
  has(index: number): boolean {
    if (index >= this.pointerCount) return false;
    const position = this.pointerStart + index * WORD;
    return (this.view.getInt32(position, true) | this.view.getInt32(position + 4, true)) !== 0;
  }

  text(index: number, initial = ""): string {
    const length = this.#blob(index) - 1;
    if (length === -2) return initial;
    const { bytes, target } = this;
    if (length < 0 || bytes[target + length] !== 0) throw malformed("a text does not end with a zero byte");
    // One character past Latin-1 makes every one take two bytes. A short text is read first, to see if it is all ASCII.
    this.charge(STRING_BYTES + (length > SHORT_TEXT ? 2 * length : length));
    const text = readUtf8(bytes, this.view, target, length);
    if (text.length < length && length <= SHORT_TEXT) this.charge(length);
    return text;
  }

  /** A view of the message's own bytes. */
  data(index: number): Uint8Array {
    const length = this.#blob(index);
    if (length < 0) return UNSET_DATA;
    this.charge(HANDLE_BYTES);
    // Not `subarray`, which would give a Buffer if `bytes` is one.
    return new Uint8Array(this.bytes.buffer, this.bytes.byteOffset + this.target, length);
  }

  capability(index: number): object | undefined {
    return this.expect(index, CAPABILITY) ? this.caps?.[this.sizes] : undefined;
  }

  /** Undefined for a null pointer. */
  struct<Value>(index: number, codec: Codec<Value, never>): Value | undefined {
    if (!this.expect(index, STRUCT)) return undefined;
    const { target } = this;
    const dataBytes = (this.sizes & 0xffff) * WORD;
    const pointerCount = this.sizes >>> 16;
    this.claim(dataBytes + pointerCount * WORD);
    this.charge(codec.valueBytes ?? HANDLE_BYTES);
    return this.visit(target, dataBytes, pointerCount, codec);
  }

  /** A pointer of any type, as a generic field holds it. A null pointer reads as that type's default. */
  pointer<Value>(index: number, codec: Codec<Value, never>): Value {
    if (codec.elementSize === COMPOSITE) return this.struct(index, codec) ?? this.visit(0, 0, 0, codec);
    if (codec.elementSize !== POINTER) throw notAPointer();
    if (this.has(index)) this.charge(codec.valueBytes ?? HANDLE_BYTES);
    this.#depth--;
    const value = this.visit(this.pointerStart + index * WORD, 0, index < this.pointerCount ? 1 : 0, codec);
    this.#depth++;
    return value;
  }

  list<Value>(index: number, element: Codec<Value, never>): Value[] {
    this.charge(ARRAY_BYTES);
    if (!this.expect(index, LIST)) return unset([]);
    const elements = elementsOf(this);
    const { length } = elements;
    if (length === 0) return [];
    this.listed += length;
    if (this.listed > this.limits.maxListLength) {
      throw this.#over(`A message with ${this.listed} list elements`, "maxListLength");
    }
    checkElements(elements, element.elementSize);
    this.charge(length * (WORD + (element.valueBytes ?? HANDLE_BYTES)));
    const { dataStart, dataBytes, pointerStart, pointerCount } = this;
    this.#descend();
    const values = readElements(this, elements, element);
    this.#ascend(dataStart, dataBytes, pointerStart, pointerCount);
    return values;
  }

  /** @internal Reads with the cursor on the given sections. */
  visit<Value>(start: number, dataBytes: number, pointerCount: number, codec: Pick<Codec<Value>, "read">): Value {
    const { dataStart, dataBytes: outerBytes, pointerStart, pointerCount: outerCount } = this;
    this.#descend();
    this.dataStart = start;
    this.dataBytes = dataBytes;
    this.pointerStart = start + dataBytes;
    this.pointerCount = pointerCount;
    const value = codec.read(this);
    this.#ascend(dataStart, outerBytes, pointerStart, outerCount);
    return value;
  }

  /** @internal Follows pointer `index`, through any landing pad, to set `target` and `sizes`. Returns its kind. */
  follow(index: number): number {
    if (index >= this.pointerCount) return NULL;
    const position = this.pointerStart + index * WORD;
    const low = this.view.getInt32(position, true);
    this.sizes = this.view.getUint32(position + 4, true);
    if (low === 0 && this.sizes === 0) return NULL;
    if ((low & 3) === FAR) return followFar(this, position);
    if ((low & 3) === CAPABILITY && low !== CAPABILITY) throw malformed("a pointer is of an unknown kind");
    if (this.bounds.length > 2) this.segment = segmentOf(this.bounds, position);
    this.target = position + WORD + (low >> 2) * WORD;
    return low & 3;
  }

  /** @internal Follows pointer `index`, which must be of the `wanted` kind. False if it is null. */
  expect(index: number, wanted: number): boolean {
    const kind = this.follow(index);
    if (kind === wanted) return true;
    if (kind === NULL) return false;
    throw malformed(`${KIND_NAMES[kind]} stands where ${KIND_NAMES[wanted]} belongs`);
  }

  /** @internal Checks that `bytes` at `target` lie in its segment, and counts them as traversed. */
  claim(bytes: number): void {
    if (this.target < this.bounds[this.segment] || this.target + bytes > this.bounds[this.segment + 1]) {
      throw malformed("a pointer leads outside its segment");
    }
    this.traverse(bytes);
  }

  /** @internal */
  traverse(bytes: number): void {
    this.traversed += bytes;
    if (this.traversed > this.limits.maxTraversalBytes) throw this.#over("Reading a message", "maxTraversalBytes");
  }

  /** @internal Counts memory that a value is about to take. */
  charge(bytes: number): void {
    this.decoded += bytes;
    if (this.decoded > this.limits.maxDecodedBytes) throw this.#over("A message's size in memory", "maxDecodedBytes");
  }

  #over(what: string, limit: keyof WireLimits): RangeError {
    return new RangeError(overLimit(what, limit, this.limits[limit]));
  }

  #descend(): void {
    if (++this.#depth > this.limits.maxPointerDepth) throw this.#over("A message's nesting", "maxPointerDepth");
  }

  #ascend(dataStart: number, dataBytes: number, pointerStart: number, pointerCount: number): void {
    this.dataStart = dataStart;
    this.dataBytes = dataBytes;
    this.pointerStart = pointerStart;
    this.pointerCount = pointerCount;
    this.#depth--;
  }

  /** The length of the list of bytes at `index`, or -1 for a null pointer. */
  #blob(index: number): number {
    if (!this.expect(index, LIST)) return -1;
    if ((this.sizes & 7) !== BYTE) throw malformed("a text or data field is not a list of bytes");
    this.claim(this.sizes >>> 3);
    return this.sizes >>> 3;
  }
}

/** Where `decode` copies a small message, which costs less than making a DataView of it. */
export const copyBytes: Uint8Array = /* @__PURE__ */ new Uint8Array(1024);
export const copyView: DataView = /* @__PURE__ */ new DataView(copyBytes.buffer);

import { overLimit, type WireLimits } from "../../options/wire-limits.js";
import { utf8Decoder } from "../../platform/text.js";
import {
  BIT,
  BYTE,
  CAPABILITY,
  type CapTable,
  COMPOSITE,
  type Codec,
  ELEMENT_BITS,
  FAR,
  LIST,
  NULL,
  POINTER,
  STRUCT,
  WORD,
} from "./layout.js";

const NO_BYTES = new Uint8Array(0);
const KIND_NAMES = ["a struct", "a list", "a far pointer", "a capability"];
/** Below this length a loop is faster than a call into TextDecoder. */
const SHORT_TEXT = 16;

export function malformed(cause: string): Error {
  return new Error(`Malformed Cap'n Proto message: ${cause}.`);
}

export function notAPointer(): TypeError {
  return new TypeError("A message or a generic parameter must be a struct, list, text, data or interface.");
}

/**
 * One message, and a cursor on the struct being read. Following a pointer moves the cursor and puts it back, so
 * no pointer needs an object. Fields past the end of an older, smaller struct read as their defaults.
 */
export class Reader {
  /** @internal */ dataStart = 0;
  /** @internal */ dataBytes = 0;
  /** @internal */ pointerStart = 0;
  /** @internal */ pointerCount = 0;
  /** @internal */ caps: CapTable | undefined = undefined;
  /** @internal Where the pointer last followed leads. */ target = 0;
  /** @internal The upper half of that pointer: sizes, or a capability's index. */ sizes = 0;
  #segment = 0;
  #depth = 0;
  #traversed = 0;
  #listed = 0;

  /** @internal `bounds` holds the start of each segment, then the end of the last. */
  constructor(
    /** @internal */ readonly bytes: Uint8Array,
    /** @internal */ readonly view: DataView,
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

  /** @internal Puts the cursor on the pointer at `position`, as index 0, and starts the limits afresh. */
  seek(position: number, caps: CapTable | undefined): this {
    this.dataBytes = this.#depth = this.#traversed = this.#listed = 0;
    this.pointerStart = position;
    this.pointerCount = position < 0 ? 0 : 1;
    this.caps = caps;
    return this;
  }

  bool(bit: number, initial = false): boolean {
    const set = bit >> 3 < this.dataBytes && (this.bytes[this.dataStart + (bit >> 3)] & (1 << (bit & 7))) !== 0;
    return set !== initial;
  }

  uint8(offset: number, initial = 0): number {
    return offset < this.dataBytes ? this.bytes[this.dataStart + offset] ^ initial : initial;
  }

  uint16(offset: number, initial = 0): number {
    return offset + 2 <= this.dataBytes ? this.view.getUint16(this.dataStart + offset, true) ^ initial : initial;
  }

  int32(offset: number, initial = 0): number {
    return offset + 4 <= this.dataBytes ? this.view.getInt32(this.dataStart + offset, true) ^ initial : initial | 0;
  }

  uint64(offset: number, initial?: bigint): bigint {
    const stored = offset + 8 <= this.dataBytes ? this.view.getBigUint64(this.dataStart + offset, true) : 0n;
    return initial === undefined ? stored : stored ^ initial;
  }

  int8(offset: number, initial = 0): number {
    return (this.uint8(offset, initial) << 24) >> 24;
  }

  int16(offset: number, initial = 0): number {
    return (this.uint16(offset, initial) << 16) >> 16;
  }

  uint32(offset: number, initial = 0): number {
    return this.int32(offset, initial) >>> 0;
  }

  int64(offset: number, initial?: bigint): bigint {
    return BigInt.asIntN(64, this.uint64(offset, initial));
  }

  /** A float's default is given as its bits, which the stored value is XORed with. */
  float32(offset: number, initialBits = 0): number {
    scratch.setInt32(0, this.int32(offset, initialBits));
    return scratch.getFloat32(0);
  }

  float64(offset: number, initialBits?: bigint): number {
    if (initialBits === undefined) {
      return offset + 8 <= this.dataBytes ? this.view.getFloat64(this.dataStart + offset, true) : 0;
    }
    scratch.setBigUint64(0, this.uint64(offset, initialBits));
    return scratch.getFloat64(0);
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
    if (length < SHORT_TEXT) {
      let text = "";
      let at = 0;
      while (at < length && bytes[target + at] < 0x80) text += String.fromCharCode(bytes[target + at++]);
      if (at === length) return text;
    }
    return utf8Decoder.decode(bytes.subarray(target, target + length));
  }

  /** A view of the message's own bytes. */
  data(index: number): Uint8Array {
    const length = this.#blob(index);
    return length < 0 ? NO_BYTES : this.bytes.subarray(this.target, this.target + length);
  }

  capability(index: number): object | undefined {
    return this.#expect(index, CAPABILITY) ? this.caps?.[this.sizes] : undefined;
  }

  /** Undefined for a null pointer. */
  struct<Value>(index: number, codec: Codec<Value, never>): Value | undefined {
    if (!this.#expect(index, STRUCT)) return undefined;
    const dataBytes = (this.sizes & 0xffff) * WORD;
    const pointerCount = this.sizes >>> 16;
    this.claim(dataBytes + pointerCount * WORD);
    return this.visit(this.target, dataBytes, pointerCount, codec);
  }

  /** A pointer of any type, as a generic field holds it. A null pointer reads as that type's default. */
  pointer<Value>(index: number, codec: Codec<Value, never>): Value {
    if (codec.elementSize === COMPOSITE) return this.struct(index, codec) ?? this.visit(0, 0, 0, codec);
    if (codec.elementSize !== POINTER) throw notAPointer();
    this.#depth--;
    const value = this.visit(this.pointerStart + index * WORD, 0, index < this.pointerCount ? 1 : 0, codec);
    this.#depth++;
    return value;
  }

  list<Value>(index: number, element: Codec<Value, never>): Value[] {
    const values: Value[] = [];
    if (!this.#expect(index, LIST)) return values;
    const size = this.sizes & 7;
    const { length, start, dataBytes, pointerCount } = this.elements();
    if (length === 0) return values;
    this.#listed += length;
    if (this.#listed > this.limits.maxListLength) {
      const what = `A message with ${this.#listed} list elements`;
      throw new RangeError(overLimit(what, "maxListLength", this.limits.maxListLength));
    }
    const wanted = element.elementSize;
    if (size === BIT && wanted === BIT) {
      for (let i = 0; i < length; i++) values.push(((this.bytes[start + (i >> 3)] & (1 << (i & 7))) !== 0) as Value);
      return values;
    }
    // Any list but one of bits may stand for a list of structs, and a list of structs for one of their first fields.
    const fits =
      wanted === COMPOSITE || (wanted === POINTER ? pointerCount > 0 : dataBytes * 8 >= ELEMENT_BITS[wanted]);
    if (size === BIT || wanted === BIT || !fits) throw malformed("a list holds elements of another type");
    const step = dataBytes + pointerCount * WORD;
    for (let i = 0; i < length; i++) values.push(this.visit(start + i * step, dataBytes, pointerCount, element));
    return values;
  }

  /** @internal Checks the list that was just followed, and says how its elements lie. */
  elements(): { length: number; start: number; dataBytes: number; pointerCount: number } {
    const size = this.sizes & 7;
    const count = this.sizes >>> 3;
    if (size !== COMPOSITE) {
      this.claim(Math.ceil((count * ELEMENT_BITS[size]) / 8));
      const pointerCount = size === POINTER ? 1 : 0;
      return { length: count, start: this.target, dataBytes: pointerCount ? 0 : ELEMENT_BITS[size] >> 3, pointerCount };
    }
    this.claim((count + 1) * WORD);
    const tag = this.view.getUint32(this.target, true);
    const dataWords = this.view.getUint16(this.target + 4, true);
    const pointerCount = this.view.getUint16(this.target + 6, true);
    const length = tag >>> 2;
    if ((tag & 3) !== STRUCT || length * (dataWords + pointerCount) > count) {
      throw malformed("a list of structs does not match its tag");
    }
    return { length, start: this.target + WORD, dataBytes: dataWords * WORD, pointerCount };
  }

  /** @internal Reads with the cursor on the given sections. */
  visit<Value>(start: number, dataBytes: number, pointerCount: number, codec: Pick<Codec<Value>, "read">): Value {
    const { dataStart, dataBytes: outerBytes, pointerStart, pointerCount: outerCount } = this;
    if (++this.#depth > this.limits.maxPointerDepth) {
      throw new RangeError(overLimit("A message's nesting", "maxPointerDepth", this.limits.maxPointerDepth));
    }
    this.dataStart = start;
    this.dataBytes = dataBytes;
    this.pointerStart = start + dataBytes;
    this.pointerCount = pointerCount;
    const value = codec.read(this);
    this.dataStart = dataStart;
    this.dataBytes = outerBytes;
    this.pointerStart = pointerStart;
    this.pointerCount = outerCount;
    this.#depth--;
    return value;
  }

  /** @internal Follows pointer `index`, through any landing pad, to set `target` and `sizes`. Returns its kind. */
  follow(index: number): number {
    if (index >= this.pointerCount) return NULL;
    const position = this.pointerStart + index * WORD;
    const low = this.view.getInt32(position, true);
    this.sizes = this.view.getUint32(position + 4, true);
    if (low === 0 && this.sizes === 0) return NULL;
    if ((low & 3) === FAR) return this.#followFar(position);
    if ((low & 3) === CAPABILITY && low !== CAPABILITY) throw malformed("a pointer is of an unknown kind");
    this.#segment = this.bounds.length === 2 ? 0 : this.#segmentOf(position);
    this.target = position + WORD + (low >> 2) * WORD;
    return low & 3;
  }

  /** @internal Checks that `bytes` at `target` lie in its segment, and counts them as traversed. */
  claim(bytes: number): void {
    if (this.target < this.bounds[this.#segment] || this.target + bytes > this.bounds[this.#segment + 1]) {
      throw malformed("a pointer leads outside its segment");
    }
    this.#traversed += bytes;
    if (this.#traversed > this.limits.maxTraversalBytes) {
      throw new RangeError(overLimit("Reading a message", "maxTraversalBytes", this.limits.maxTraversalBytes));
    }
  }

  #followFar(position: number): number {
    const double = (this.bytes[position] & 4) !== 0;
    this.#land(position);
    this.claim(double ? 2 * WORD : WORD);
    const pad = this.target;
    const tag = double ? pad + WORD : pad;
    const low = this.view.getInt32(tag, true);
    const isValid = ((low & 3) < FAR || low === CAPABILITY) && (!double || (this.bytes[pad] & 7) === FAR);
    if (!isValid) throw malformed("a landing pad is invalid");
    if (double) this.#land(pad);
    else this.target = pad + WORD + (low >> 2) * WORD;
    this.sizes = this.view.getUint32(tag + 4, true);
    return low & 3;
  }

  #land(far: number): void {
    const segment = this.view.getUint32(far + 4, true);
    if (segment >= this.bounds.length - 1) throw malformed("a far pointer names a missing segment");
    this.#segment = segment;
    this.target = this.bounds[segment] + (this.view.getUint32(far, true) >>> 3) * WORD;
  }

  #segmentOf(position: number): number {
    let low = 0;
    for (let high = this.bounds.length - 1; high - low > 1; ) {
      const middle = (low + high) >> 1;
      if (this.bounds[middle] <= position) low = middle;
      else high = middle;
    }
    return low;
  }

  #expect(index: number, wanted: number): boolean {
    const kind = this.follow(index);
    if (kind === wanted) return true;
    if (kind === NULL) return false;
    throw malformed(`${KIND_NAMES[kind]} stands where ${KIND_NAMES[wanted]} belongs`);
  }

  /** The length of the list of bytes at `index`, or -1 for a null pointer. */
  #blob(index: number): number {
    if (!this.#expect(index, LIST)) return -1;
    if ((this.sizes & 7) !== BYTE) throw malformed("a text or data field is not a list of bytes");
    this.claim(this.sizes >>> 3);
    return this.sizes >>> 3;
  }
}

/** For turning a float into its bits and back. */
export const scratch: DataView = new DataView(new ArrayBuffer(WORD));

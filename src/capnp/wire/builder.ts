import {
  BIT,
  BYTE,
  CAPABILITY,
  COMPOSITE,
  type Codec,
  ELEMENT_BITS,
  LIST,
  notAPointer,
  POINTER,
  roundUpToWord,
  STRUCT,
  WORD,
} from "./layout.js";
import { isUnsetList, isUnsetText } from "./marks.js";
import { checkListLength, outOfRange } from "./misfits.js";
import type { Reader } from "./reader.js";
import { appendUtf8, SHORT_TEXT, writeAscii } from "./text.js";

/** Below this length a loop is faster than a call into the runtime. */
const SHORT_COPY = 256;

/**
 * Writes single-segment frames one after another into a slab, because a fresh ArrayBuffer costs more than a whole
 * small message. Bytes of a finished frame are never written again, unless its owner has copied it.
 *
 * Like a Reader it is a cursor on one struct. Positions count from the frame's start, since a frame that outgrows
 * its slab moves. A field given as undefined keeps its default.
 */
export class Builder {
  /** @internal */ bytes: Uint8Array = new Uint8Array(0);
  /** @internal */ view: DataView = new DataView(this.bytes.buffer);
  /** @internal Where the frame being built, or the last one, starts in `bytes`. */ start = 0;
  /** @internal */ length = 0;
  /** @internal Without a table, capability pointers are copied as they are. */ caps: object[] | undefined = undefined;
  /** @internal A getter on a value being written can start another message. */ busy = false;
  /** @internal The end of the last frame, if that was left where it lay. It follows the frame's `length` bytes. */
  tail: Uint8Array | undefined;
  #tailPointer = 0;
  /** @internal */ dataStart = 0;
  #pointers = 0;
  /** The slab that a large frame has outgrown, whose rest is still good. */
  #outgrown: { bytes: Uint8Array; view: DataView; start: number } | undefined;
  readonly #slabBytes: number;
  readonly #minTailBytes: number;

  /** @internal */
  constructor(slabBytes: number, minTailBytes = Infinity) {
    this.#slabBytes = slabBytes;
    this.#minTailBytes = minTailBytes;
  }

  /** @internal Writes `value` as a frame, and adds the capabilities in it to `caps`. */
  frame<Init>(codec: Codec<unknown, Init>, value: Init, caps?: object[]): void {
    this.start += this.length;
    this.length = 0;
    this.caps = caps;
    this.busy = true;
    try {
      this.#pointers = this.allocate(2 * WORD) + WORD;
      this.pointer(0, codec, value);
      this.view.setUint32(this.start + 4, (this.length + this.#linkTail()) / WORD - 1, true);
    } catch (thrown) {
      // Nobody will take this frame.
      this.trim();
      throw thrown;
    } finally {
      this.caps = undefined;
      this.busy = false;
    }
  }

  /** Aims the tail's pointer past all else, now that the length of that is known. Returns the tail's length. */
  #linkTail(): number {
    if (!this.tail) return 0;
    const at = this.start + this.#tailPointer;
    this.view.setInt32(at, this.view.getInt32(at, true) + ((this.length - this.#tailPointer - WORD) >> 1), true);
    return this.tail.length;
  }

  /** @internal Lets go of what one large frame needed. Call it once the frame has been taken. */
  trim(): void {
    this.tail = undefined;
    if (!this.#outgrown) return;
    ({ bytes: this.bytes, view: this.view, start: this.start } = this.#outgrown);
    this.length = 0;
    this.#outgrown = undefined;
  }

  bool(bit: number, value: boolean | undefined, initial = false): void {
    if (value === undefined || value === initial) return;
    if (typeof value !== "boolean") throw outOfRange(value, "Bool");
    this.bytes[this.start + this.dataStart + (bit >> 3)] |= 1 << (bit & 7);
  }

  uint8(offset: number, value: number | undefined, initial = 0): void {
    if (value === undefined) return;
    if (typeof value !== "number" || (value & 0xff) !== value) throw outOfRange(value, "UInt8");
    this.bytes[this.start + this.dataStart + offset] = value ^ initial;
  }

  uint16(offset: number, value: number | undefined, initial = 0): void {
    if (value === undefined) return;
    if (typeof value !== "number" || (value & 0xffff) !== value) throw outOfRange(value, "UInt16");
    this.view.setUint16(this.start + this.dataStart + offset, value ^ initial, true);
  }

  uint32(offset: number, value: number | undefined, initial = 0): void {
    if (value === undefined) return;
    if (typeof value !== "number" || value >>> 0 !== value) throw outOfRange(value, "UInt32");
    this.view.setInt32(this.start + this.dataStart + offset, value ^ initial, true);
  }

  uint64(offset: number, value: bigint | undefined, initial?: bigint): void {
    if (value === undefined) return;
    if (typeof value !== "bigint" || value < 0n || value > 0xffffffffffffffffn) throw outOfRange(value, "UInt64");
    this.view.setBigUint64(this.start + this.dataStart + offset, initial === undefined ? value : value ^ initial, true);
  }

  /** The tag of a union, when it names none of the members. Only that of a newer schema's member is valid. */
  unknownMember(offset: number, which: unknown): void {
    if (typeof which !== "number") throw new RangeError(`"${String(which)}" is not a member of this union.`);
    this.uint16(offset, which);
  }

  text(index: number, value: string | undefined): void {
    if (value === undefined) return;
    if (typeof value !== "string") throw outOfRange(value, "Text");
    const { length } = value;
    // A text is the last thing in the frame while it is written, so it can grow there when it turns out not to be ASCII.
    const position = this.allocate((length | (WORD - 1)) + 1);
    const isWritten = length <= SHORT_TEXT && writeAscii(this.view, this.start + position, value);
    const count = 1 + (isWritten ? length : appendUtf8(this, position, value));
    this.#point(index, LIST, position, (count << 3) | BYTE);
  }

  data(index: number, value: Uint8Array | undefined): void {
    if (value === undefined) return;
    if (!ArrayBuffer.isView(value) || value.length !== value.byteLength) throw outOfRange(value, "Data");
    const position = this.startList(index, BYTE, value.length, value.length) + this.start;
    this.bytes.set(value, position);
  }

  capability(index: number, capability: object | undefined): void {
    if (capability === undefined) return;
    if (!this.caps) throw new TypeError("A capability can only be written in the params or results of a call.");
    this.capabilityIndex(index, this.caps.push(capability) - 1);
  }

  struct<Init>(index: number, codec: Codec<unknown, Init>, value: Init | undefined): void {
    if (value === undefined) return;
    if (typeof value !== "object" || value === null) throw outOfRange(value, "struct");
    this.visit(this.startStruct(index, codec.dataWords, codec.pointerCount), codec.dataWords * WORD, codec, value);
  }

  /** A pointer of any type, as a generic field holds it. */
  pointer<Init>(index: number, codec: Codec<unknown, Init>, value: Init | undefined): void {
    if (codec.elementSize === COMPOSITE) this.struct(index, codec, value);
    else if (codec.elementSize !== POINTER) throw notAPointer();
    else if (value !== undefined) this.visit(this.#pointers + index * WORD, 0, codec, value);
  }

  list<Init>(index: number, element: Codec<unknown, Init>, values: ArrayLike<Init> | undefined): void {
    if (values === undefined) return;
    if (typeof values !== "object" || typeof values?.length !== "number") throw outOfRange(values, "List");
    const { elementSize: size, dataWords, pointerCount } = element;
    const { length } = values;
    const bits = size === COMPOSITE ? (dataWords + pointerCount) * 64 : ELEMENT_BITS[size];
    const start =
      size === COMPOSITE
        ? this.startStructList(index, length, dataWords, pointerCount)
        : this.startList(index, size, length, Math.ceil((length * bits) / 8));
    const dataBytes = size === POINTER ? 0 : dataWords * WORD;
    for (let i = 0; i < length; i++) {
      const value = values[i];
      if (size === COMPOSITE && (typeof value !== "object" || value === null)) throw outOfRange(value, "struct");
      if (size === POINTER && (value === "" ? isUnsetText(values, i, "") : isUnsetList(value))) continue;
      if (size !== BIT) this.visit(start + (i * bits) / 8, dataBytes, element, value);
      else if (typeof value !== "boolean") throw outOfRange(value, "Bool");
      else if (value) this.bytes[this.start + start + (i >> 3)] |= 1 << (i & 7);
    }
  }

  /** @internal Writes with the cursor on the struct at `position`. */
  visit<Init>(position: number, dataBytes: number, codec: Pick<Codec<unknown, Init>, "write">, value: Init): void {
    const data = this.dataStart;
    const pointers = this.#pointers;
    this.dataStart = position;
    this.#pointers = position + dataBytes;
    codec.write(this, value);
    this.dataStart = data;
    this.#pointers = pointers;
  }

  /** @internal */
  capabilityIndex(index: number, capIndex: number): void {
    this.#point(index, CAPABILITY, this.#pointers + (index + 1) * WORD, capIndex);
  }

  /** @internal */
  startStruct(index: number, dataWords: number, pointerCount: number): number {
    const bytes = (dataWords + pointerCount) * WORD;
    // An empty struct points at its own pointer, which would otherwise be all zeros and so null.
    const position = bytes === 0 ? this.#pointers + index * WORD : this.allocate(bytes);
    this.#point(index, STRUCT, position, dataWords | (pointerCount << 16));
    return position;
  }

  /** @internal */
  startList(index: number, size: number, count: number, bytes: number): number {
    checkListLength(count);
    const position = this.allocate(roundUpToWord(bytes));
    this.#point(index, LIST, position, (count << 3) | size);
    return position;
  }

  /** @internal */
  startStructList(index: number, length: number, dataWords: number, pointerCount: number): number {
    const words = length * (dataWords + pointerCount);
    const tag = this.startList(index, COMPOSITE, words, (words + 1) * WORD);
    this.view.setInt32(this.start + tag, length << 2, true);
    this.view.setInt32(this.start + tag + 4, dataWords | (pointerCount << 16), true);
    return tag + WORD;
  }

  /** @internal Takes the object that `source` has just followed, which with all under it fills `length` bytes. */
  embed(index: number, kind: number, source: Reader, length: number): void {
    const { target, sizes } = source;
    if (length < this.#minTailBytes || this.tail) {
      const position = this.allocate(length);
      this.copy(position, source, target, length);
      this.#point(index, kind, position, sizes);
    } else {
      this.tail = source.bytes.subarray(target, target + length);
      this.#tailPointer = this.#pointers + index * WORD;
      this.#point(index, kind, this.#tailPointer + WORD, sizes);
    }
  }

  /** @internal Copies `length` bytes of another message to `position`. */
  copy(position: number, source: Reader, from: number, length: number): void {
    const to = this.start + position;
    if (length > SHORT_COPY || length % 4 !== 0) this.bytes.set(source.bytes.subarray(from, from + length), to);
    else for (let i = 0; i < length; i += 4) this.view.setInt32(to + i, source.view.getInt32(from + i, true), true);
  }

  /** @internal Reserves zeroed bytes. This may move the frame, so read `start` and `bytes` afterwards. */
  allocate(bytes: number): number {
    const position = this.length;
    if (this.start + position + bytes > this.bytes.length) this.#move(bytes);
    this.length += bytes;
    return position;
  }

  #move(bytes: number): void {
    // Room for as much again as is written keeps many large fields linear, without doubling a single one.
    const size = 2 * this.length + bytes + 32 * WORD;
    const isLarge = size > this.#slabBytes;
    if (isLarge) this.#outgrown ??= { bytes: this.bytes, view: this.view, start: this.start + this.length };
    const slab = new Uint8Array(isLarge ? size : this.#slabBytes);
    slab.set(this.bytes.subarray(this.start, this.start + this.length));
    this.bytes = slab;
    this.view = new DataView(slab.buffer);
    this.start = 0;
  }

  #point(index: number, kind: number, target: number, sizes: number): void {
    const position = this.#pointers + index * WORD;
    this.view.setInt32(this.start + position, ((target - position - WORD) >> 1) | kind, true);
    this.view.setInt32(this.start + position + 4, sizes, true);
  }
}

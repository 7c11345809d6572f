import { type CloneLimits, checkBigIntSize, tooLarge } from "../options/value-limits.js";
import { utf8Encoder } from "../platform/text.js";
import { dataCloneError } from "./errors.js";
import { HEADROOM, LONG_STRING, putSimple } from "./put.js";
import { Tag } from "./tags.js";

const SLAB_BYTES = 64 * 1024;

/** Values are written one after another into a slab, because a fresh ArrayBuffer costs more than a small value. */
class Slab {
  readonly buffer: ArrayBuffer;
  readonly bytes: Uint8Array;
  readonly view: DataView;
  used = 0;

  constructor(size: number) {
    this.buffer = new ArrayBuffer(size);
    this.bytes = new Uint8Array(this.buffer);
    this.view = new DataView(this.buffer);
  }
}

/** A writer owns the slab until it finishes, so a getter that serializes gets one of its own. */
let idleSlab: Slab | undefined;

/** The format's numbers, strings and bytes. What is named `put` relies on an earlier `reserve`. */
export class ByteWriter {
  readonly limits: CloneLimits;
  #slab = idleSlab ?? new Slab(SLAB_BYTES);
  protected bytes = this.#slab.bytes;
  protected view = this.#slab.view;
  #start = this.#slab.used;
  protected position = this.#start;

  constructor(limits: CloneLimits) {
    this.limits = limits;
    idleSlab = undefined;
  }

  /** How many bytes have been written. */
  get length(): number {
    return this.position - this.#start;
  }

  /** Fails now if `size` more bytes would be over the limit. */
  checkRoom(size: number): void {
    const total = this.position - this.#start + size;
    if (total > this.limits.maxValueBytes) throw tooLarge(total, this.limits);
  }

  writeVarint(value: number): void {
    this.reserve(0);
    this.putVarint(value);
  }

  /** Writes the bytes alone, with no length. */
  writeBytes(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.position);
    this.position += bytes.length;
  }

  /** Writes a length and UTF-8, as workerd does for the strings of a host object. */
  writeHostString(text: string): void {
    this.checkRoom(text.length);
    const bytes = utf8Encoder.encode(text);
    this.writeVarint(bytes.length);
    this.writeBytes(bytes);
  }

  /** Writes the 64 bits of a double as a varint. */
  writeHostDouble(value: number): void {
    let [rest] = new BigUint64Array(Float64Array.of(value).buffer);
    for (; rest > 0x7fn; rest >>= 7n) this.writeTag(Number(rest & 0x7fn) | 0x80);
    this.writeTag(Number(rest));
  }

  /** Makes room for `size` bytes and `HEADROOM` more. */
  protected reserve(size: number): void {
    if (this.position + size + HEADROOM > this.bytes.length) this.#grow(size);
  }

  #grow(size: number): void {
    this.checkRoom(size);
    const length = this.position - this.#start;
    // The spare kibibyte saves a second copy when a few closing tags follow one large string or buffer.
    const slab = new Slab(Math.max(SLAB_BYTES, 2 * length + size + 1024));
    slab.bytes.set(this.bytes.subarray(this.#start, this.position));
    this.#slab = slab;
    this.bytes = slab.bytes;
    this.view = slab.view;
    this.#start = 0;
    this.position = length;
  }

  /** Returns what was written, which no later writer touches. A copy leaves the slab's room for the next. */
  protected finish(copy: boolean): Uint8Array {
    this.checkRoom(0);
    if (copy) return this.bytes.slice(this.#start, this.position);
    this.#slab.used = this.position;
    return new Uint8Array(this.#slab.buffer, this.#start, this.position - this.#start);
  }

  protected release(): void {
    if (this.bytes.length === SLAB_BYTES) idleSlab = this.#slab;
  }

  writeTag(tag: number): void {
    this.reserve(0);
    this.bytes[this.position++] = tag;
  }

  protected putVarint(value: number): void {
    const bytes = this.bytes;
    let position = this.position;
    let rest = value;
    while (rest > 0x7f) {
      bytes[position++] = rest | 0x80;
      rest = rest > 0xffffffff ? Math.floor(rest / 0x80) : rest >>> 7;
    }
    bytes[position] = rest;
    this.position = position + 1;
  }

  protected writeDouble(tag: number, value: number): void {
    this.writeTag(tag);
    this.view.setFloat64(this.position, value, true);
    this.position += 8;
  }

  /** Writes a tag and a varint. */
  writeTagged(tag: number, value: number): void {
    this.reserve(0);
    const bytes = this.bytes;
    const position = this.position;
    bytes[position] = tag;
    if (value < 0x80) {
      bytes[position + 1] = value;
      this.position = position + 2;
    } else {
      this.position = position + 1;
      this.putVarint(value);
    }
  }

  protected writeBigInt(tag: number, value: bigint): void {
    const hex = value === 0n ? "" : (value < 0n ? -value : value).toString(16);
    const size = Math.ceil(hex.length / 16) * 8;
    checkBigIntSize(size, this.limits);
    this.writeTagged(tag, size * 2 + (value < 0n ? 1 : 0));
    this.reserve(size);
    const digits = hex.padStart(size * 2, "0");
    for (let end = digits.length; end > 0; end -= 8) {
      this.view.setUint32(this.position, Number.parseInt(digits.slice(end - 8, end), 16), true);
      this.position += 4;
    }
  }

  /** Returns false, and writes nothing, for a value that `putSimple` leaves. */
  protected writeSimple(value: unknown): boolean {
    this.reserve(0);
    const end = putSimple(this.bytes, this.view, this.position, value);
    if (end > 0) this.position = end;
    return end > 0;
  }

  protected writeString(text: string): void {
    if (text.length < LONG_STRING ? !this.writeSimple(text) : !this.#writeLongString(text))
      this.#writeTwoByteString(text);
  }

  /** Returns false, and writes nothing, if the text is not Latin-1. */
  #writeLongString(text: string): boolean {
    const { length } = text;
    this.reserve(length);
    const { bytes, position: start } = this;
    bytes[this.position++] = Tag.oneByteString;
    this.putVarint(length);
    const { position } = this;
    // Only ASCII fits whole into as many bytes as it has characters.
    if (utf8Encoder.encodeInto(text, bytes.subarray(position, position + length)).read !== length) {
      for (let index = 0; index < length; index++) {
        const unit = text.charCodeAt(index);
        if (unit > 0xff) {
          this.position = start;
          return false;
        }
        bytes[position + index] = unit;
      }
    }
    this.position = position + length;
    return true;
  }

  #writeTwoByteString(text: string): void {
    const size = text.length * 2;
    this.reserve(size);
    // V8 puts the characters at an even offset.
    const varintSize = Math.ceil((32 - Math.clz32(size)) / 7);
    if ((this.position - this.#start + varintSize) % 2 === 0) this.bytes[this.position++] = Tag.padding;
    this.bytes[this.position++] = Tag.twoByteString;
    this.putVarint(size);
    const { view } = this;
    const position = this.position;
    for (let index = 0; index < text.length; index++)
      view.setUint16(position + index * 2, text.charCodeAt(index), true);
    this.position += size;
  }

  /** Spells a type key as tagged.ts describes. */
  writeTypeKey(key: string, isOurs: boolean): void {
    this.writeTag(Tag.utf8String);
    if (isOurs) {
      for (let rest = key.length; rest > 0; rest >>>= 7) this.writeTag(rest | 0x80);
      this.writeTag(0);
    } else this.writeVarint(key.length);
    for (let index = 0; index < key.length; index++) this.writeTag(key.charCodeAt(index));
  }

  protected writeArrayBuffer(buffer: ArrayBuffer): void {
    let bytes: Uint8Array;
    try {
      bytes = new Uint8Array(buffer);
    } catch {
      throw dataCloneError("An ArrayBuffer is detached and could not be cloned.");
    }
    this.writeTagged(buffer.resizable ? Tag.resizableArrayBuffer : Tag.arrayBuffer, bytes.length);
    if (buffer.resizable) this.putVarint(buffer.maxByteLength);
    this.writeBytes(bytes);
  }
}

import { type CloneLimits, checkBigIntSize, tooLarge } from "../options/value-limits.js";
import { utf8Encoder } from "../platform/text.js";
import { Tag } from "./tags.js";

const SLAB_BYTES = 64 * 1024;
/** From this length on, the native encoder repays the cost of calling it. */
const LONG_STRING = 64;
/** Room for a tag, padding and two varints, so that one capacity check serves a whole value. */
const HEADROOM = 16;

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

const KEY_SLOTS = 256;
/** With its tag and length, a key of this many characters fills four words. */
const LONGEST_REMEMBERED_KEY = 14;
/** The key last written at each place, and its encoding. Copying words is faster than reading characters. */
const keyNames = new Array<string | undefined>(KEY_SLOTS).fill(undefined);
const keyWords = new Int32Array(KEY_SLOTS * 4);

/** The format's numbers, strings and bytes. Methods named `put` rely on an earlier `reserve`. */
export class ByteWriter {
  readonly limits: CloneLimits;
  #slab = idleSlab ?? new Slab(SLAB_BYTES);
  #bytes = this.#slab.bytes;
  #start = this.#slab.used;
  #position = this.#start;

  constructor(limits: CloneLimits) {
    this.limits = limits;
    idleSlab = undefined;
  }

  /** How many bytes have been written. */
  get length(): number {
    return this.#position - this.#start;
  }

  /** Fails now if `size` more bytes would be over the limit. */
  checkRoom(size: number): void {
    const total = this.#position - this.#start + size;
    if (total > this.limits.maxValueBytes) throw tooLarge(total, this.limits);
  }

  writeVarint(value: number): void {
    this.reserve(0);
    this.putVarint(value);
  }

  /** Writes the bytes alone, with no length. */
  writeBytes(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.#bytes.set(bytes, this.#position);
    this.#position += bytes.length;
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
    if (this.#position + size + HEADROOM > this.#bytes.length) this.#grow(size);
  }

  #grow(size: number): void {
    this.checkRoom(size);
    const length = this.#position - this.#start;
    // The spare kibibyte saves a second copy when a few closing tags follow one large string or buffer.
    const slab = new Slab(Math.max(SLAB_BYTES, 2 * length + size + 1024));
    slab.bytes.set(this.#bytes.subarray(this.#start, this.#position));
    this.#slab = slab;
    this.#bytes = slab.bytes;
    this.#start = 0;
    this.#position = length;
  }

  /** Returns what was written, which no later writer touches. */
  protected finish(): Uint8Array {
    this.checkRoom(0);
    this.#slab.used = this.#position;
    return new Uint8Array(this.#slab.buffer, this.#start, this.#position - this.#start);
  }

  protected release(): void {
    if (this.#bytes.length === SLAB_BYTES) idleSlab = this.#slab;
  }

  protected writeTag(tag: number): void {
    this.reserve(0);
    this.#bytes[this.#position++] = tag;
  }

  protected putVarint(value: number): void {
    const bytes = this.#bytes;
    let position = this.#position;
    let rest = value;
    while (rest > 0x7f) {
      bytes[position++] = rest | 0x80;
      rest = rest > 0xffffffff ? Math.floor(rest / 0x80) : rest >>> 7;
    }
    bytes[position] = rest;
    this.#position = position + 1;
  }

  protected writeDouble(tag: number, value: number): void {
    this.writeTag(tag);
    this.#slab.view.setFloat64(this.#position, value, true);
    this.#position += 8;
  }

  /** Writes a tag and a varint. */
  protected writeTagged(tag: number, value: number): void {
    this.reserve(0);
    const bytes = this.#bytes;
    const position = this.#position;
    bytes[position] = tag;
    if (value < 0x80) {
      bytes[position + 1] = value;
      this.#position = position + 2;
    } else {
      this.#position = position + 1;
      this.putVarint(value);
    }
  }

  protected writeNumber(value: number): void {
    if ((value | 0) === value && (value !== 0 || 1 / value > 0)) {
      this.writeTagged(Tag.int32, ((value << 1) ^ (value >> 31)) >>> 0);
    } else {
      this.writeDouble(Tag.double, value);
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
      this.#slab.view.setUint32(this.#position, Number.parseInt(digits.slice(end - 8, end), 16), true);
      this.#position += 4;
    }
  }

  /** `place` is any number that tends to be the same for the same key of similar objects. */
  protected writeKnownKey(key: string, place: number): boolean {
    const slot = place & (KEY_SLOTS - 1);
    if (keyNames[slot] !== key) return false;
    this.reserve(0);
    const { view } = this.#slab;
    const start = this.#position;
    const size = key.length + 2;
    view.setInt32(start, keyWords[slot * 4], true);
    view.setInt32(start + 4, keyWords[slot * 4 + 1], true);
    if (size > 8) {
      view.setInt32(start + 8, keyWords[slot * 4 + 2], true);
      view.setInt32(start + 12, keyWords[slot * 4 + 3], true);
    }
    this.#position = start + size;
    return true;
  }

  protected writeNewKey(key: string, place: number): void {
    const slot = place & (KEY_SLOTS - 1);
    this.writeString(key);
    if (key.length > LONGEST_REMEMBERED_KEY || /[\u0100-\uffff]/.test(key)) return;
    const start = this.#position - key.length - 2;
    keyNames[slot] = key;
    for (let word = 0; word < 4; word++) keyWords[slot * 4 + word] = this.#slab.view.getInt32(start + word * 4, true);
  }

  protected writeString(text: string): void {
    const length = text.length;
    this.reserve(length);
    const bytes = this.#bytes;
    const start = this.#position;
    let position = start + 2;
    bytes[start] = Tag.oneByteString;
    if (length < LONG_STRING) {
      bytes[start + 1] = length;
    } else {
      this.#position++;
      this.putVarint(length);
      position = this.#position;
      // Only ASCII fits whole into as many bytes as it has characters.
      if (utf8Encoder.encodeInto(text, bytes.subarray(position, position + length)).read === length) {
        this.#position += length;
        return;
      }
    }
    for (let index = 0; index < length; index++) {
      const unit = text.charCodeAt(index);
      if (unit > 0xff) {
        this.#position = start;
        this.#writeTwoByteString(text);
        return;
      }
      bytes[position + index] = unit;
    }
    this.#position = position + length;
  }

  #writeTwoByteString(text: string): void {
    const size = text.length * 2;
    this.reserve(size);
    // V8 puts the characters at an even offset.
    const varintSize = Math.ceil((32 - Math.clz32(size)) / 7);
    if ((this.#position - this.#start + varintSize) % 2 === 0) this.#bytes[this.#position++] = Tag.padding;
    this.#bytes[this.#position++] = Tag.twoByteString;
    this.putVarint(size);
    const { view } = this.#slab;
    const position = this.#position;
    for (let index = 0; index < text.length; index++)
      view.setUint16(position + index * 2, text.charCodeAt(index), true);
    this.#position += size;
  }
}

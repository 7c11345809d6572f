import { type CloneLimits, checkBigIntSize } from "../options/value-limits.js";
import { utf8Decoder } from "../platform/text.js";
import { malformed } from "./errors.js";
import { REGEXP_FLAGS, Tag } from "./tags.js";
import { decodeLatin1, decodeUtf16 } from "./text.js";

/**
 * Short strings are cut from one decoded stretch of the input, since a native call for each costs more than the rest
 * of decoding. An engine may keep the whole stretch alive for the sake of one string, so it is small.
 */
const WINDOW_BYTES = 2048;
/** Up to this length a string that stands alone is built faster in JavaScript. */
const TINY_STRING = 12;

const scratchBytes = new Uint8Array(8);
const scratch = new DataView(scratchBytes.buffer);

/** The format's numbers, strings and bytes. Every length is checked against the input before it is used. */
export class ByteReader {
  readonly limits: CloneLimits;
  readonly bytes: Uint8Array;
  position = 0;
  #view: DataView | undefined;
  #window = "";
  #windowStart = 0;

  constructor(bytes: Uint8Array, limits: CloneLimits) {
    this.bytes = bytes;
    this.limits = limits;
  }

  /** Made on first use, since it costs as much as reading a small value. */
  view(): DataView {
    const { bytes } = this;
    this.#view ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return this.#view;
  }

  readVarint(): number {
    const byte = this.readByte();
    return byte < 0x80 ? byte : this.#readLongVarint(byte);
  }

  #readLongVarint(first: number): number {
    let byte = first;
    let value = byte & 0x7f;
    for (let scale = 0x80; byte > 0x7f; scale *= 0x80) {
      if (scale > 2 ** 49) throw malformed("a number is too long");
      byte = this.readByte();
      value += (byte & 0x7f) * scale;
    }
    return value;
  }

  /** Returns a copy, in a buffer of its own. */
  readBytes(length: number): Uint8Array<ArrayBuffer> {
    return new Uint8Array(this.borrow(length));
  }

  /** Reads a length and UTF-8, as workerd writes the strings of a host object. */
  readHostString(): string {
    return utf8Decoder.decode(this.borrow(this.readVarint()));
  }

  /** Reads a varint that holds the 64 bits of a double. */
  readHostDouble(): number {
    let bits = 0n;
    for (let shift = 0n, byte = 0x80; byte > 0x7f; shift += 7n) {
      if (shift > 63n) throw malformed("a number is too long");
      byte = this.readByte();
      bits |= BigInt(byte & 0x7f) << shift;
    }
    scratch.setBigUint64(0, bits);
    return scratch.getFloat64(0);
  }

  protected borrow(length: number): Uint8Array {
    return this.bytes.subarray(this.skip(length), this.position);
  }

  /** Moves past `length` bytes and returns where they start. */
  protected skip(length: number): number {
    const start = this.position;
    if (length > this.bytes.length - start) throw malformed("it is cut short");
    // Keeps the field a small integer even when the length was computed as a double.
    this.position = (start + length) >>> 0;
    return start;
  }

  protected readByte(): number {
    const byte = this.bytes[this.position++];
    if (byte === undefined) throw malformed("it is cut short");
    return byte;
  }

  protected readTag(): number {
    let tag = this.readByte();
    while (tag === Tag.padding) tag = this.readByte();
    return tag;
  }

  /** Moves past the next tag if it is the one given. */
  protected accept(tag: number): boolean {
    while (this.bytes[this.position] === Tag.padding) this.position++;
    if (this.bytes[this.position] !== tag) return false;
    this.position++;
    return true;
  }

  protected readDouble(): number {
    const { bytes } = this;
    const start = this.skip(8);
    if (this.#view) return this.#view.getFloat64(start, true);
    for (let index = 0; index < 8; index++) scratchBytes[index] = bytes[start + index];
    return scratch.getFloat64(0, true);
  }

  protected readBigInt(): bigint {
    const header = this.readVarint();
    const size = Math.floor(header / 2);
    checkBigIntSize(size, this.limits);
    const start = this.skip(size);
    let hex = "0x0";
    for (let index = start + size - 1; index >= start; index--)
      hex += (0x100 + this.bytes[index]).toString(16).slice(1);
    return header % 2 ? -BigInt(hex) : BigInt(hex);
  }

  protected readOneByteString(): string {
    const { bytes, position } = this;
    const length = position < bytes.length ? bytes[position] : 0x80;
    const first = position + 1 - this.#windowStart;
    // The window lies within the input, so this checks the length too.
    if (length < 0x80 && first + length <= this.#window.length) {
      this.position = position + 1 + length;
      return this.#window.slice(first, first + length);
    }
    return this.#readOtherString();
  }

  #readOtherString(): string {
    const start = this.skip(this.readVarint());
    const offset = start - this.#windowStart;
    const end = this.position - this.#windowStart;
    return end <= this.#window.length ? this.#window.slice(offset, end) : this.#readPastWindow(start, this.position);
  }

  #readPastWindow(start: number, end: number): string {
    const { bytes } = this;
    if (bytes.length - start <= TINY_STRING) {
      let text = "";
      for (let index = start; index < end; index++) text += String.fromCharCode(bytes[index]);
      return text;
    }
    if (end - start > WINDOW_BYTES / 2) return decodeLatin1(bytes, start, end);
    this.#window = decodeLatin1(bytes, start, Math.min(start + WINDOW_BYTES, bytes.length));
    this.#windowStart = start;
    return this.#window.slice(0, end - start);
  }

  protected readTwoByteString(): string {
    const size = this.readVarint();
    if (size % 2) throw malformed("a UTF-16 string has an odd number of bytes");
    return decodeUtf16(this.bytes, this.skip(size), this.position);
  }

  protected readString(): string {
    // Checking the tag first keeps a chain of boxed strings from recursing.
    const tag = this.readTag();
    if (tag === Tag.oneByteString) return this.readOneByteString();
    if (tag === Tag.twoByteString) return this.readTwoByteString();
    if (tag === Tag.utf8String) return this.readHostString();
    throw malformed("a string is missing");
  }

  protected readRegExp(): RegExp {
    const source = this.readString();
    const bits = this.readVarint();
    if (bits >= 2 ** REGEXP_FLAGS.length) throw malformed("a RegExp has unknown flags");
    try {
      return new RegExp(source, [...REGEXP_FLAGS].filter((_, bit) => bits & (1 << bit)).join(""));
    } catch {
      throw malformed("a RegExp is not valid in this runtime");
    }
  }

  protected expectCount(count: number): void {
    if (this.readVarint() !== count) throw malformed("a count does not match the contents");
  }
}

import { utf8Decoder, utf8Encoder } from "../../platform/text.js";
import type { Builder } from "./builder.js";
import { roundUpToWord } from "./layout.js";
import { checkListLength } from "./misfits.js";

// Most of the time of a codec goes to short texts, for which a call into TextDecoder or TextEncoder costs the most.

/** Up to this length, ASCII is read and written here. */
export const SHORT_TEXT = 32;
const PIECE = 16;
const HIGH_BITS = 0x80808080 | 0;
const { fromCharCode } = String;

/** `view` is of the same bytes. The text starts on a word, and its last word is whole. */
export function readUtf8(bytes: Uint8Array, view: DataView, start: number, length: number): string {
  if (length <= SHORT_TEXT) {
    const head = readAscii(view, start, Math.min(length, PIECE));
    if (head !== undefined && length <= PIECE) return head;
    const tail = head && readAscii(view, start + PIECE, length - PIECE);
    if (tail) return head + tail;
  }
  return utf8Decoder.decode(bytes.subarray(start, start + length));
}

/** At most one piece. Undefined if it, or the rest of its last word, is not ASCII. */
// biome-ignore format: a table. A call with a fixed count of arguments is over twice as fast as `apply` or a loop.
function readAscii(view: DataView, start: number, length: number): string | undefined {
  const first = view.getInt32(start, true), second = view.getInt32(start + 4, true);
  if ((first | second) & HIGH_BITS) return undefined;
  if (length <= 8) return fromCharCode(
    first & 255, (first >> 8) & 255, (first >> 16) & 255, first >> 24,
    second & 255, (second >> 8) & 255, (second >> 16) & 255, second >> 24,
  ).slice(0, length);
  const third = view.getInt32(start + 8, true), fourth = view.getInt32(start + 12, true);
  if ((third | fourth) & HIGH_BITS) return undefined;
  return fromCharCode(
    first & 255, (first >> 8) & 255, (first >> 16) & 255, first >> 24,
    second & 255, (second >> 8) & 255, (second >> 16) & 255, second >> 24,
    third & 255, (third >> 8) & 255, (third >> 16) & 255, third >> 24,
    fourth & 255, (fourth >> 8) & 255, (fourth >> 16) & 255, fourth >> 24,
  ).slice(0, length);
}

/** Writes `text` over whole words of zeros, four characters at a time. False, with the start written, unless it is ASCII. */
export function writeAscii(view: DataView, start: number, text: string): boolean {
  const { length } = text;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    const a = text.charCodeAt(at);
    const b = text.charCodeAt(at + 1);
    const c = text.charCodeAt(at + 2);
    const d = text.charCodeAt(at + 3);
    if ((a | b | c | d) >= 0x80) return false;
    view.setInt32(start + at, a | (b << 8) | (c << 16) | (d << 24), true);
  }
  for (; at < length; at++) {
    const code = text.charCodeAt(at);
    if (code >= 0x80) return false;
    view.setUint8(start + at, code);
  }
  return true;
}

/** Writes `text` from `position` on, and ends the frame with it and its zero byte. Returns its length in bytes. */
export function appendUtf8(builder: Builder, position: number, text: string): number {
  let length = 0;
  for (let rest = text; rest !== ""; ) {
    const { bytes, start } = builder;
    const { read, written } = utf8Encoder.encodeInto(
      rest,
      bytes.subarray(start + position + length, start + builder.length),
    );
    length += written;
    rest = rest.slice(read);
    // No code unit takes over three bytes. A long text grows by less, so as not to need far more room than it fills.
    builder.allocate(roundUpToWord(1 + Math.min(3 * rest.length, rest.length + 8 * SHORT_TEXT)));
  }
  checkListLength(length + 1);
  builder.length = position + roundUpToWord(length + 1);
  return length;
}

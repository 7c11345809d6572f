import { utf8Decoder } from "../../platform/text.js";

/** Below this length a loop is faster than a call into TextDecoder or TextEncoder. */
export const SHORT_TEXT = 48;

/** An array of each short length, made on first use, since `apply` takes its count from the array. */
const codesByLength: number[][] = [];

export function readUtf8(bytes: Uint8Array, start: number, length: number): string {
  if (length < SHORT_TEXT) {
    codesByLength[length] ??= Array.from({ length }, () => 0);
    const codes = codesByLength[length];
    let all = 0;
    for (let i = 0; i < length; i++) all |= codes[i] = bytes[start + i];
    if (all < 0x80) return String.fromCharCode.apply(null, codes);
  }
  return utf8Decoder.decode(bytes.subarray(start, start + length));
}

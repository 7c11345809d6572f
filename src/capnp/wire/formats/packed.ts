import { WORD } from "../layout.js";

// A tag has a bit for each byte of a word that is not zero, and those bytes follow it. Two tags go on with a count:
// of further words of zeros, or of words that follow as they are.
const ZEROS = 0x00;
const DENSE = 0xff;
const MAX_RUN = 255;

/** Packs whole words, choosing each run as the reference does, so that the bytes are the same. */
export function pack(words: Uint8Array): Uint8Array<ArrayBuffer> {
  // At worst a dense word, which takes ten bytes, alternates with one that takes seven.
  const out = new Uint8Array(words.length + (words.length >>> 3) + 2);
  let to = 0;
  for (let at = 0; at < words.length; ) {
    const tagAt = to++;
    let tag = 0;
    for (let bit = 1; bit <= 0x80; bit <<= 1, at++) {
      if (words[at] === 0) continue;
      tag |= bit;
      out[to++] = words[at];
    }
    out[tagAt] = tag;
    if (tag !== ZEROS && tag !== DENSE) continue;
    const start = at;
    const end = Math.min(words.length, at + MAX_RUN * WORD);
    while (at < end && (tag === ZEROS ? zerosIn(words, at) === WORD : zerosIn(words, at) < 2)) at += WORD;
    out[to++] = (at - start) / WORD;
    if (tag === DENSE) for (let from = start; from < at; ) out[to++] = words[from++];
  }
  return out.slice(0, to);
}

function zerosIn(bytes: Uint8Array, at: number): number {
  let zeros = 0;
  for (let i = 0; i < WORD; i++) if (bytes[at + i] === 0) zeros++;
  return zeros;
}

/** A stretch of packed bytes that ends between two tags. */
export interface Stretch {
  readonly packedBytes: number;
  readonly unpackedBytes: number;
}

/** Measures the start of `packed`, up to a tag whose bytes are not all there, or until it unpacks to over `enough`. */
export function measurePacked(packed: Uint8Array, enough: number): Stretch {
  let at = 0;
  let words = 0;
  while (at < packed.length && words * WORD <= enough) {
    const tag = packed[at];
    let end = at + 1;
    for (let bits = tag; bits !== 0; bits &= bits - 1) end++;
    const run = tag === ZEROS || tag === DENSE ? (packed[end++] ?? 0) : 0;
    if (tag === DENSE) end += run * WORD;
    if (end > packed.length) break;
    at = end;
    words += 1 + run;
  }
  return { packedBytes: at, unpackedBytes: words * WORD };
}

export function unpack(packed: Uint8Array, { packedBytes, unpackedBytes }: Stretch): Uint8Array {
  const out = new Uint8Array(unpackedBytes);
  for (let at = 0, to = 0; at < packedBytes; ) {
    const tag = packed[at++];
    for (let bit = 1; bit <= 0x80; bit <<= 1, to++) if (tag & bit) out[to] = packed[at++];
    if (tag !== ZEROS && tag !== DENSE) continue;
    const end = to + WORD * packed[at++];
    if (tag === DENSE) while (to < end) out[to++] = packed[at++];
    to = end;
  }
  return out;
}
